package gatetest

import (
	"net/http"
	"strings"
	"testing"
	"time"
)

func TestAnElicitationLeadsToTheApprovalOfItsCall(t *testing.T) {
	w := startAsk(t, askOptions{hold: time.Minute})
	b, c := w.signInUpstream(map[string]any{"sub": "carol"}), w.outside("carol")
	call := func(more string) string {
		return `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"write_file","arguments":{"path":"/a"},"_meta":{
			"io.modelcontextprotocol/protocolVersion":"2026-07-28","io.modelcontextprotocol/clientCapabilities":{"elicitation":{"url":{}}}}` + more + `}}`
	}
	var first struct {
		Result struct {
			State    string `json:"requestState"`
			Requests map[string]struct {
				Params struct {
					URL string `json:"url"`
				} `json:"params"`
			} `json:"inputRequests"`
		} `json:"result"`
	}
	c.post("/mcp", call("")).Want(http.StatusOK).Decode(&first)
	page := first.Result.Requests["pact-approval"].Params.URL
	retry := func(action string) string {
		return call(`,"requestState":"` + first.Result.State + `","inputResponses":{"pact-approval":{"action":"` + action + `"}}`)
	}

	declined := string(c.post("/mcp", retry("decline")).Want(http.StatusOK).Body)
	if page == "" || !strings.Contains(declined, `"isError":true`) || !strings.Contains(declined, page) || len(w.held) != 0 {
		t.Fatalf("after %d holds, and the link %q: %s", len(w.held), page, declined)
	}
	held := c.hold(1, "/mcp", retry("accept"))
	w.delivered(0)
	b.Open(page).Submit("Approve")
	(<-held).Want(http.StatusOK)
	w.delivered(1)
}
