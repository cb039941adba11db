package relay

import (
	"context"
	stdjson "encoding/json"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

const shopTools = "buy: count: hang: refund: "

func TestEverythingIsRelayed(t *testing.T) {
	eachPairing(t, func(t *testing.T, client, server string) {
		r, ctx := newRig(t, server).login().connect(client, "", 0), t.Context()
		if hello := r.client.InitializeResult(); hello.ProtocolVersion != client {
			t.Errorf("speaking %s", hello.ProtocolVersion)
		}
		if got := r.tools(); got != shopTools {
			t.Errorf("listed %q", got)
		}
		contains(t, r.Shop.Deliveries()[len(r.Shop.Deliveries())-1].Header.Get("Mcp-Protocol-Version"), server)
		prompt, err := r.client.GetPrompt(ctx, &mcp.GetPromptParams{Name: "greet", Arguments: map[string]string{"name": "Al"}})
		must(t, err)
		contains(t, prompt.Description, "Hello Al")
		resources, err := r.client.ListResources(ctx, nil)
		must(t, err)
		read, err := r.client.ReadResource(ctx, &mcp.ReadResourceParams{URI: resources.Resources[0].URI})
		must(t, err)
		contains(t, read.Contents[0].Text, "A widget")

		r.expect(r.start(ctx, "count", `{}`, mcp.Meta{"progressToken": 7}), "^counted")
		if wire, _, _ := strings.Cut(r.wire.String(), "counted"); !strings.Contains(wire, `"progressToken":7,"message":"step 2"`) {
			t.Errorf("the result came before its progress: %s", wire)
		}
		cancelled, cancel := context.WithCancel(ctx)
		r.start(cancelled, "hang", `{}`, nil)
		r.expect(r.hung, "started")
		cancel()
		r.expect(r.hung, "cancelled")

		r.server.AddTool(&mcp.Tool{Name: "late", InputSchema: anyObject}, nil)
		r.expect(r.heard, "tools changed")
		contains(t, r.tools(), "late:")
		r.server.RemovePrompts("greet")
		r.expect(r.heard, "prompts changed")
		r.server.AddResource(&mcp.Resource{Name: "gadget", URI: "shop://catalog/gadget"}, nil)
		r.expect(r.heard, "resources changed")

		must(t, r.client.Subscribe(ctx, &mcp.SubscribeParams{URI: "shop://catalog/widget"}))
		go func() { // a stateless subscription is not confirmed to its caller
			for ; ctx.Err() == nil && len(r.heard) < 9; time.Sleep(20 * time.Millisecond) {
				_ = r.server.ResourceUpdated(ctx, &mcp.ResourceUpdatedNotificationParams{URI: "shop://catalog/widget"})
			}
		}()
		r.expect(r.heard, "shop://catalog/widget")
	})
}

func TestElicitedApprovalCompletesTheExactCallOnce(t *testing.T) {
	eachPairing(t, func(t *testing.T, client, server string) {
		r := newRig(t, server).login().connect(client, "accept", 0)
		outcome := r.call("buy", order)
		page := r.decide(r.alice.Approve, r.expect(r.heard, "^open "))
		contains(t, strings.ReplaceAll(page, ",", ""), "9007199254740993.01")
		contains(t, page, "Use the tool buy")
		r.expect(outcome, "^bought")
		contains(t, r.wire.String(), `"structuredContent":`+order)
		r.want(1, 1)
		contains(t, <-r.bought, order)
		if client == older {
			r.expect(r.heard, "elicitation complete")
		}

		outcome = r.call("buy", order)
		r.decide(r.alice.Deny, r.expect(r.heard, "^open "))
		r.expect(outcome, "^error: The user denied")
		r.want(2, 0)

		outcome = r.call("buy", strings.Replace(order, "9007", "8007", 1))
		r.decide(func(ctx context.Context, link string) (string, error) {
			issuer, _, _ := strings.Cut(link, "/approve/")
			return r.alice.Approve(ctx, issuer+"/logout")
		}, r.expect(r.heard, "^open "))
		r.expect(outcome, "^error: The call was not made: the request was cancelled because the person signed out. Nobody denied it.")
	})
}

func TestRefusalsAreResultsAndTheSessionGoesOn(t *testing.T) {
	eachPairing(t, func(t *testing.T, client, server string) {
		r := newRig(t, server).login().connect(client, "decline", 0)
		r.expect(r.call("wipe", `{}`), "^error: The gateway refused.*no_matching_rule")
		r.expect(r.call("buy", `{"quantity":9,`+order[1:]), "^error: The gateway refused.*unapproved_field.*quantity")
		r.expect(r.call("missing", `{}`), `^protocol: .*unknown tool "missing"`)
		r.expect(r.call("buy", order), "^error: The user declined")
		if _, err := r.client.ReadResource(t.Context(), &mcp.ReadResourceParams{URI: "shop://secret"}); err == nil || !strings.Contains(err.Error(), "no_matching_rule") {
			t.Errorf("reading without a rule: %v", err)
		}
		r.expect(r.call("count", `{}`), "^counted")
		r.want(1, 0)
	})
}

func TestRepeatedCallNeitherAsksNorRunsTwice(t *testing.T) {
	eachPairing(t, func(t *testing.T, client, server string) {
		r := newRig(t, server).login().connect(client, "", 300*time.Millisecond)
		const reordered = `{"total":9007199254740993.01, "item":"Widget", "merchant":"Acme", "currency":"USD"}`
		one, other := r.call("buy", order), r.call("buy", reordered)
		pending := r.expect(one, "^error: This call needs the user's approval.*/approve/")
		contains(t, r.expect(other, "^error"), link.FindString(pending))
		r.want(1, 0)
		r.decide(r.alice.Approve, pending)
		r.expect(r.bought, "Widget")
		r.expect(r.call("buy", reordered), "^bought")
		r.want(1, 0)

		// Once its result is given it is a new call, and so is one for another cent.
		r.expect(r.call("buy", order), "^error: This call needs")
		r.expect(r.call("buy", strings.Replace(order, ".01", ".02", 1)), "^error: This call needs")
		r.want(3, 0)
	})
}

func TestLateRepeatGetsTheOldResultAndRunsNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, newer).login().connect(newer, "", 0)
	r.decide(r.alice.Approve, r.expect(r.call("refund", `null`), "needs the user's approval"))
	r.expect(r.bought, "refund")
	r.Advance(time.Hour)
	result, err := r.client.CallTool(t.Context(), &mcp.CallToolParams{Name: "refund"})
	must(t, err)
	contains(t, string(encode(result.Content)), "not made again")
	contains(t, string(encode(result.Content)), "refunded")
	r.want(1, 0)
}

func TestApprovedCallIsNotTakenForAnUnapprovedOne(t *testing.T) {
	t.Parallel()
	r := newRig(t, newer).login().connect(newer, "", 300*time.Millisecond)
	const slow = `{"slow":true}`
	r.decide(r.alice.Approve, r.expect(r.call("refund", slow), "needs the user's approval"))
	r.expect(r.bought, "refund")
	r.expect(r.call("refund", slow), "^error: .*is running")

	decline := mcp.InputResponseMap{approvalInput: &mcp.ElicitResult{Action: "decline"}}
	result, err := r.client.CallTool(t.Context(), &mcp.CallToolParams{Name: "refund", Arguments: stdjson.RawMessage(slow), InputResponses: decline})
	must(t, err)
	contains(t, string(encode(result.Content)), "is running")

	for len(r.hung) == 0 { // until a repeat is cancelled while the relay has it
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		<-r.start(ctx, "refund", slow, nil)
		cancel()
		select {
		case ended := <-r.hung:
			r.hung <- ended
		case <-time.After(2 * time.Second):
		}
	}
	r.expect(r.call("refund", slow), "^error: .*may or may not have been made")
	r.want(1, 0)
}

func TestCallThatTheGateCouldNotDeliverIsKnownNotToBeMade(t *testing.T) {
	r := &relay{}
	contains(t, r.explain(&statusError{status: http.StatusBadGateway, Code: "upstream_unreachable"}), "no call was made")
	contains(t, r.explain(&statusError{status: http.StatusBadGateway, Code: "unreadable_answer"}), "may or may not")
}

func TestProgressCarriesTheLink(t *testing.T) {
	t.Parallel()
	r := newRig(t, newer).login().connect(older, "", 0)
	outcome := r.start(t.Context(), "buy", order, mcp.Meta{"progressToken": "p"})
	r.decide(r.alice.Approve, r.expect(r.heard, "needs approval"))
	r.expect(outcome, "^bought")

	outcome = r.start(t.Context(), "buy", order, mcp.Meta{"progressToken": "q"})
	r.expect(r.heard, "needs approval")
	r.poll(time.Hour)
	r.expect(outcome, "^error: The user did not answer in time")
	r.want(2, 1)
}

func TestDismissedElicitationStillGivesTheLink(t *testing.T) {
	t.Parallel()
	// Only a stateless client's retry waits, as any repeat does.
	for client, wait := range map[string]time.Duration{older: time.Hour, newer: 50 * time.Millisecond} {
		r := newRig(t, newer).login().connect(client, "cancel", wait)
		r.expect(r.call("buy", order), "^error: This call needs.*/approve/")
	}
}

func TestCancelledCallIsNotMadeWhenApprovedLater(t *testing.T) {
	t.Parallel()
	r := newRig(t, newer).login().connect(older, "accept", 0)
	ctx, cancel := context.WithCancel(t.Context())
	r.start(ctx, "buy", order, nil)
	opened := r.expect(r.heard, "^open ")
	cancel()
	r.expect(r.heard, "elicitation complete") // so the call has ended
	_, err := r.alice.Approve(t.Context(), link.FindString(opened))
	must(t, err)
	r.expect(r.call("count", `{}`), "^counted")
	r.want(1, 0)
}

func TestRetryOfAnUnknownCallRunsNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, newer).login().connect(newer, "accept", 0)
	result, err := r.client.CallTool(t.Context(), &mcp.CallToolParams{Name: "count", RequestState: "stale"})
	must(t, err)
	contains(t, result.Content[0].(*mcp.TextContent).Text, "no longer pending")
}

func TestStartsWithoutLoginOrServerAndRecovers(t *testing.T) {
	eachPairing(t, func(t *testing.T, client, server string) {
		r := newRig(t, server).connect(client, "", 0)
		contains(t, r.tools(), "pact-agent login "+r.url)
		r.expect(r.call("count", `{}`), "^error: .*pact-agent login "+r.url)
		_, err := r.client.ListPrompts(t.Context(), nil)
		must(t, err)

		r.down.Store(true)
		r.login()
		r.expect(r.call(statusTool, `{}`), "^error: ")
		r.expect(r.call(statusTool, `{}`), "^error: .*cannot be reached, so no call was made")
		r.down.Store(false)
		r.expect(r.heard, "tools changed")
		contains(t, r.tools(), shopTools)
		r.expect(r.call(statusTool, `{}`), "^Connected")

		r.restart(server)
		r.expect(r.call("count", `{}`), "^counted")
		must(t, r.agent.Logout(t.Context(), r.Issuer.URL))
		r.expect(r.call("count", `{}`), "^error: .*pact-agent login")
	})
}

func TestServerWideScopeIsAskedForOnce(t *testing.T) {
	eachPairing(t, func(t *testing.T, client, server string) {
		r := newRig(t, server, "orders:read").login().connect(client, "", 0)
		contains(t, r.tools(), "Connecting to the server needs the user's approval")
		r.decide(r.alice.Approve, r.expect(r.call(statusTool, `{}`), "/approve/"))
		r.expect(r.heard, "tools changed")
		contains(t, r.tools(), shopTools)
		r.expect(r.call("count", `{}`), "^counted")
		r.want(1, 0)
	})
}

func heardIn(stream io.Reader) (messages []string) {
	_, _ = io.Copy(io.Discard, &tap{ReadCloser: io.NopCloser(stream), events: true, hear: func(data []byte) {
		messages = append(messages, strings.TrimSpace(string(data)))
	}})
	return messages
}

const sampleStream = ": hi\r\nevent: message\r\nid: 1\r\ndata: {\r\ndata:}\r\n\r\nevent: other\ndata: 1\n\ndata: 2"

func TestTapHearsOnlyMessages(t *testing.T) {
	if got := heardIn(strings.NewReader(sampleStream)); !slices.Equal(got, []string{"{\n}", "2"}) {
		t.Errorf("heard %q", got)
	}
}

func FuzzTap(f *testing.F) {
	f.Add(sampleStream)
	f.Fuzz(func(t *testing.T, stream string) {
		if whole, split := heardIn(strings.NewReader(stream)), heardIn(iotest.OneByteReader(strings.NewReader(stream))); !slices.Equal(whole, split) {
			t.Errorf("heard %q at once, and %q byte by byte", whole, split)
		}
	})
}
