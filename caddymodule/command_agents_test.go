package caddymodule

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestAgentCommandsReachTheIssuer(t *testing.T) {
	pact := administer(t, "{\npact {\nissuer https://auth.test {\nuser alice\n}\n}\n}")
	pact.expect(t, "", "hosts list alice --json", `\[\]\n`)
	pact.expect(t, "", "sessions list alice --json", `\[\]\n`)
	pact.expect(t, "", "sessions list bob", `error: there is no such user`)
	pact.expect(t, "", "hosts revoke H", `error: there is no such host.*`)
	pact.expect(t, "", "sessions revoke S", `error: there is no such host, agent session.*`)
}

func TestAgentCommandsPrintAnswers(t *testing.T) {
	admin := http.NewServeMux()
	for route, answer := range map[string]string{
		"GET /pact/users/alice/hosts": `[{"hostId":"H","name":"laptop","client_id":"assistant","attestation_tier":"attested",
			"sessions":[{"sessionId":"S"}]}]`,
		"GET /pact/users/alice/agent-sessions": `[{"sessionId":"S","hostId":"H","display":{"name":"Shopper"},"idle_expires_at":3600,"max_expires_at":60}]`,
		"DELETE /pact/hosts/H":                 `{"status":"revoked"}`,
		"DELETE /pact/agent-sessions/S":        `{"status":"expired"}`,
	} {
		admin.HandleFunc(route, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, answer) })
	}
	server := httptest.NewServer(admin)
	defer server.Close()
	pact := commandAt(server.Listener.Addr().String())
	pact.expect(t, "", "hosts list alice", `ID.*NAME\nH +assistant +attested +1 +- +laptop\n`)
	pact.expect(t, "", "sessions list alice", `ID.*NAME\nS +H +1970-01-01 00:01 UTC +Shopper\n`)
	pact.expect(t, "", "hosts revoke H", `H is revoked.\n`)
	pact.expect(t, "", "sessions revoke S", `S is expired.\n`)
}
