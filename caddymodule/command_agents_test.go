package caddymodule

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestAgentCommandsReachTheIssuer(t *testing.T) {
	pact := administer(t, "{\npact {\nissuer https://auth.test {\nuser alice\n}\n}\n}")
	pact.expect(t, "", "agents list alice --json", `\[\]\n`)
	pact.expect(t, "", "agents list bob", `error: there is no such user`)
	pact.expect(t, "", "agents revoke-host H", `error: there is no such host.*`)
	pact.expect(t, "", "agents revoke-session S", `error: there is no such host, agent session.*`)
}

func TestAgentCommandsPrintAnswers(t *testing.T) {
	admin := http.NewServeMux()
	for route, answer := range map[string]string{
		"GET /pact/users/alice/hosts": `[{"hostId":"H","name":"laptop","client_id":"assistant","attestation_tier":"attested",
			"sessions":[{"sessionId":"S","display":{"name":"Shopper"},"idle_expires_at":3600,"max_expires_at":60}]}]`,
		"DELETE /pact/hosts/H":          `{"status":"revoked"}`,
		"DELETE /pact/agent-sessions/S": `{"status":"expired"}`,
	} {
		admin.HandleFunc(route, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, answer) })
	}
	server := httptest.NewServer(admin)
	defer server.Close()
	pact := commandAt(server.Listener.Addr().String())
	pact.expect(t, "", "agents list alice", `KIND.*NAME\nhost +H +assistant +attested +- +laptop\nsession +S +assistant +attested +1970-01-01 00:01 UTC +Shopper\n`)
	pact.expect(t, "", "agents revoke-host H", `H is revoked.\n`)
	pact.expect(t, "", "agents revoke-session S", `S is expired.\n`)
}
