package caddymodule

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"
)

func TestAuditOpensAndListsApprovals(t *testing.T) {
	const approval = `{"id":"A1","passed_at":"2026-03-02T09:30:00Z","user":"alice","client_id":"app","action":"POST /refunds",
		"answers":[{"user":"ann","strength":"biometric","group":"managers"},{"strength":"session","group":"managers"},{"user":"cat","strength":"session"}],
		"request":{"method":"POST","url":"https://shop.test/refunds","parts":[{"name":"Query","pairs":[{"name":"note","value":"a\nb"}]}],"hidden":["body.pin"]}}`
	var since string
	admin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		since = r.URL.Query().Get("since")
		switch r.URL.RequestURI() {
		case "/pact/audit/A1":
			_, _ = io.WriteString(w, `{"approval":`+approval+`}`)
		case "/pact/audit?since=2026-03-02T00%3A00%3A00Z&user=ann":
			_, _ = io.WriteString(w, `{"approvals":[`+approval+`],"next":"1.A1"}`)
		default:
			http.NotFound(w, r)
		}
	}))
	defer admin.Close()
	for args, phrases := range map[string][]string{
		"A1":                            {"ann, for managers, at strength biometric", "cat, who did not count", `"note" = "a\nb"`, "body.pin", "unknown: no answer is on record"},
		"--since 2026-03-02 --user ann": {"ann, (an erased user)  unknown  A1", "--after 1.A1"},
		"--since soon":                  {"expected a duration"},
		"--user ann":                    {"expected: caddy pact audit ID"},
		"A1 --since 1d":                 {"expected: caddy pact audit ID"},
	} {
		var out strings.Builder
		err := runPact("", &out, &out, strings.Fields("audit --address "+admin.Listener.Addr().String()+" "+args))
		for _, phrase := range phrases {
			if !strings.Contains(out.String(), phrase) {
				t.Errorf("%s: no %q in %s, %v", args, phrase, &out, err)
			}
		}
	}
	const week = 7 * 24 * time.Hour
	earliest := time.Now().Add(-week).Truncate(time.Second)
	commandAt(admin.Listener.Addr().String()).expect(t, "", "audit --since 7d", "error: .*404.*")
	if sent, err := time.Parse(time.RFC3339, since); err != nil || sent.Before(earliest) || time.Since(sent) < week {
		t.Errorf("7d is %v, %v", since, err)
	}
}
