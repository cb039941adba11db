package authz

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/asking"
)

// askOf reads conditions whose constants are in JSON.
func askOf(conditions ...string) Ask {
	var a Ask
	for _, line := range conditions {
		words := strings.Fields(line)
		c := Condition{Request: words[0], Operator: words[1]}
		for _, word := range words[2:] {
			c.Values = append(c.Values, jsontext.Value(word))
		}
		a.When = append(a.When, c)
	}
	return a
}

func asks(t *testing.T, a Ask, details ...Detail) *Policy {
	t.Helper()
	return policyOf(t, Rule{Method: "*", Path: "/orders/:id", Requirements: Requirements{Asks: []Ask{a}, Details: details}})
}

func (c call) need(t *testing.T, p *Policy, entries ...string) (*asking.Need, error) {
	t.Helper()
	r := c.request()
	route, err := p.Match(r)
	if err != nil {
		t.Fatal(err)
	}
	decision, err := p.Decide(route, r, holding(t, entries...))
	return decision.Asking(), err
}

func (c call) question(t *testing.T, p *Policy) *asking.Question {
	t.Helper()
	need, err := c.need(t, p)
	if err != nil || !need.Open() {
		t.Fatalf("%+v is not asked about: %v", c, err)
	}
	q, err := need.Question()
	if err != nil {
		t.Fatal(err)
	}
	return q
}

func TestAuthorizeAloneCannotAsk(t *testing.T) {
	p := asks(t, askOf("body.total min 500"))
	call{body: `{"total":500}`}.expect(t, p, holding(t), "403 approver_required", "nobody can be asked")
	call{body: `{"total":499}`}.expect(t, p, holding(t), "", "")
}

func TestAuthorizeAloneKnowsNoGroups(t *testing.T) {
	p, member := policyOf(t, Rule{Method: "*", Path: "/orders/:id", Requirements: Requirements{Groups: []string{"staff"}}}), holding(t)
	call{}.expect(t, p, member, "403 group_required", "staff")
	member.InGroups = true
	call{}.expect(t, p, member, "", "")
}

func TestDoubtAsks(t *testing.T) {
	bodies := func(texts ...string) (calls []call) {
		for _, text := range texts {
			calls = append(calls, call{body: text})
		}
		return calls
	}
	for when, tc := range map[string]struct{ skip, ask []call }{
		"body.total min 500": {
			skip: append(bodies(`{"total":499.999999999999999999}`, `{"total":0}`), formCall("total=499"), call{body: `{"total":1}`, query: "page=2"}),
			ask: append(bodies(`{"total":500}`, `{"total":5e2}`, `{}`, ``, `{"total":null}`, `{"total":"1"}`, `{"total":[1]}`, `{"total":true}`,
				`{"total":-900}`, `{"total":1,"Total":900}`, `{"Total":1}`, `[1]`),
				call{body: `{"total":1}`, query: "total=900"}, call{body: `{"total":1}`, query: "TOTAL[]=900"}, call{body: `{"total":1}`, query: "a=1;total=900"},
				formCall("total=1&total=900"), formCall("total=0x900"), formCall("total=1e3"), formCall(`{"total":900,"x":"&total=1&"}`),
				typed("text/plain", `{"total":1}`)),
		},
		`body.total min "500"`:      {skip: bodies(`{"total":"499.00"}`), ask: bodies(`{"total":"500.0"}`, `{"total":499}`, `{"total":"1,000"}`, `{"total":"-1"}`)},
		"body.a.b max 5":            {skip: bodies(`{"a":{"b":6}}`), ask: bodies(`{"a":{"b":5}}`, `{"a":{"b":6},"a.b":1}`, `{"a":{"b":6,"B":1}}`)},
		"body.items.*.count min 10": {skip: bodies(`{"items":[{"count":1},{"count":9}]}`), ask: bodies(`{"items":[{"count":1},{"count":10}]}`, `{"items":[{"count":1},{}]}`, `{"items":[]}`)},
		`body.branch in "main" "live"`: {
			skip: bodies(`{"branch":"topic"}`),
			ask:  bodies(`{"branch":"live"}`, `{"branch":"MAIN"}`, `{"branch":" main"}`, `{"branch":"x/../main"}`, `{"branch":7}`, `{"branch":"main\u0000x"}`),
		},
		`body.to not_in "me"`: {skip: bodies(`{"to":"me"}`), ask: bodies(`{"to":"you"}`, `{"to":"ME"}`, `{"to":["me"]}`)},
		"body.force eq true": {
			skip: []call{{body: `{"force":false}`}, formCall("force=false")},
			ask:  []call{{body: `{"force":true}`}, {body: `{"force":"false"}`}, {body: `{"force":0}`}, formCall("force=1")},
		},
		`body.file prefix "/etc/"`: {
			skip: bodies(`{"file":"/home/a..b"}`, `{"file":"/etcetera"}`),
			ask:  bodies(`{"file":"/etc/x"}`, `{"file":"/etc"}`, `{"file":"/home/../etc/x"}`, `{"file":"//etc/x"}`, `{"file":"/ETC/x"}`, `{"file":"\\etc\\x"}`, `{"file":"/a/%2e%2e/etc"}`, `{"file":"/a/%252e%252e/etc"}`),
		},
		"query.count min 5": {skip: []call{{query: "count=4"}}, ask: []call{{}, {query: "count=4", body: `{"count":9}`}, {query: "count=4", body: "x", header: http.Header{"Content-Type": {"multipart/form-data"}}}}},
		"path.id eq 1":      {skip: []call{{}}, ask: []call{{path: "/orders/1"}, {path: "/orders/01"}, {query: "id=1"}}},
		`query.branch eq "main"`: {
			skip: []call{{query: "branch=topic"}, {query: "branch=main.old"}},
			ask:  []call{{query: "branch[]=main"}, {query: "branch[0]=main"}, {query: "branch[$ne]=x"}, {query: "branch="}, {query: "branch=+"}},
		},
		`query.to not_in ""`:  {skip: []call{{query: "to="}}, ask: []call{{query: "to[]=you"}}},
		`path.id eq "main"`:   {skip: []call{{path: "/orders/mainly"}}, ask: []call{{path: "/orders/main"}, {path: "/orders/main.json"}}},
		"body.account in 7 9": {skip: bodies(`{"account":8}`, `{"account":5.5}`), ask: bodies(`{"account":7.4}`, `{"account":8.6}`)},
		`header.X-Mode eq "live"`: {
			skip: []call{{header: http.Header{"X-Mode": {"test"}}}},
			ask:  []call{{}, {header: http.Header{"X-Mode": {"Live"}}}},
		},
	} {
		p := asks(t, askOf(when))
		for want, calls := range map[bool][]call{false: tc.skip, true: tc.ask} {
			for _, c := range calls {
				if need, err := c.need(t, p); err != nil || need.Open() != want {
					t.Errorf("when %s: %+v: asks %t, want %t (%v)", when, c, need.Open(), want, err)
				}
			}
		}
	}
}

func TestEachWhenMustHoldAndEachAskCounts(t *testing.T) {
	p := policyOf(t, Rule{Method: "*", Path: "/orders/:id", Requirements: Requirements{Asks: []Ask{askOf("body.a min 5", "body.b min 5"), askOf("body.c min 5")}}})
	for body, want := range map[string]int{`{"a":9,"b":1,"c":1}`: 0, `{"a":9,"b":9,"c":1}`: 1, `{"a":9,"b":9,"c":9}`: 2} {
		if need, err := (call{body: body}).need(t, p); err != nil || len(need.Asks) != want {
			t.Errorf("%s: %+v, %v; want %d asks", body, need, err, want)
		}
	}
}

func TestAChangeOfMeaningIsAnotherRequest(t *testing.T) {
	a := askOf(`header.X-Mode eq "live"`)
	p, seen := asks(t, a), map[[32]byte]int{}
	for i, same := range [][]call{
		{{body: `{"a":1,"b":[1,"x"]}`}, {body: ` { "b": [1, "\u0078"], "a": 1 } `}, {body: `{"a":1,"b":[1,"x"]}`, header: http.Header{"X-Other": {"1"}, "Idempotency-Key": {"k"}}}},
		{{body: `{"a":1,"b":["x",1]}`}}, {{body: `{"a":"1","b":[1,"x"]}`}}, {{body: `{"a":1.0,"b":[1,"x"]}`}},
		{{body: `{"a":1,"A":9,"b":0}`}, {body: `{"b":0,"a":1,"A":9}`}}, {{body: `{"A":9,"a":1,"b":0}`}},
		{{body: `{"a":9007199254740992}`}}, {{body: `{"a":9007199254740993}`}},
		{{body: `{"a":{"b":1},"c":1}`}}, {{body: `{"a":{"b":1,"c":1}}`}}, {{body: `{"a":[]}`}}, {{body: `{"a":{}}`}},
		{{}}, {{body: `{}`}}, {{body: `null`}}, {{method: "PUT"}}, {{path: "/orders/8"}}, {{query: "a=1"}}, {{query: "a=2"}},
		{{header: http.Header{"X-Mode": {"live"}}}}, {{header: http.Header{"Content-Range": {"bytes 0-1/2"}}}},
		{typed("application/merge-patch+json", `{}`)}, {formCall("a=1&a=2")}, {formCall("a=2&a=1")},
		{typed("text/plain", "a b")}, {typed("text/plain", "a  b")}, {typed("text/html", "a b")},
		{{body: "a b", header: http.Header{"Content-Type": {"text/plain"}, "Content-Encoding": {"br"}}}},
	} {
		for _, c := range same {
			digest := c.question(t, p).Digest
			if earlier, known := seen[digest]; known && earlier != i || digest != same[0].question(t, p).Digest {
				t.Errorf("%+v: in group %d, with the digest of group %d", c, i, earlier)
			}
			seen[digest] = i
		}
	}
	a.Passkey = true
	if _, known := seen[call{}.question(t, asks(t, a)).Digest]; known {
		t.Error("an approval outlasts a change of its rule")
	}
}

func TestWhatCannotBeReadInOneWayIsNotAskedAbout(t *testing.T) {
	p := asks(t, askOf(`header.X-Mode eq "live"`))
	for reason, c := range map[string]call{
		"a key is repeated":         {body: `{"a":1,"a":2}`},
		"not valid JSON":            {body: `{"a":`},
		"is a method override":      formCall("a=1&a=2&_method=DELETE"),
		"header X-Mode is repeated": {header: http.Header{"X-Mode": {"test", "live"}}},
	} {
		_, err := c.need(t, p)
		expectVerdict(t, err, ambiguous, reason)
	}
}

func TestAllIsShownButWhatIsHidden(t *testing.T) {
	p := asks(t, Ask{Hide: []string{"body.card.number", "body.keys.*", "body.absent", "query.key", "path.id", "header.X-Pin"}})
	for want, c := range map[string]call{
		`{"method":"POST","url":"https://api.test/orders/‹hidden›","parts":[{"name":"Body","json":{"card":{"name":"A"},"keys":[null]}},` +
			`{"name":"Query","pairs":[{"name":"t","value":"a b"},{"name":"t","value":"%FF","escaped":true}]}],"hidden":["path.id","body.card.number","body.keys.*","query.key","header.X-Pin"]}`: {
			body: `{"card":{"number":"4242","name":"A"},"keys":["s"]}`, query: "t=a+b&key=s&t=%ff", header: http.Header{"X-Pin": {"1"}},
		},
		`"parts":[{"name":"Form","pairs":[{"name":"card[name]","value":"A"}]}]`:   formCall("card[number]=4242&card[name]=A"),
		`"unread":{"type":"text/plain","size":3,"sha256":"ba7816bf8f01cfea414140`: typed("text/plain", "abc"),
	} {
		if shown, err := json.Marshal(c.question(t, p).Show()); err != nil || !strings.Contains(string(shown), want) {
			t.Errorf("got %s (%v)\nwant %s", shown, err, want)
		}
	}
	if (call{body: `{"keys":["a"]}`}).question(t, p).Digest == (call{body: `{"keys":["b"]}`}).question(t, p).Digest {
		t.Error("a hidden value is no part of what is approved")
	}
}

func TestAnEntryStandsForTheApproval(t *testing.T) {
	p := asks(t, Ask{}, detailOf("purchase", append(purchase, "free path.id")...))
	if need, err := (call{body: order}).need(t, p, widget); err != nil || need.Open() {
		t.Errorf("with the entry: %+v, %v", need, err)
	}
	need, _ := call{body: order}.need(t, p)
	expectVerdict(t, need.Unfit, insufficient, "no authorization_details")
	if entries := (call{body: order}).question(t, p).Entries; len(entries) != 1 || !strings.Contains(string(entries[0]), `"value":"29.99"`) {
		t.Errorf("asks for %s", entries)
	}
	_, err := call{body: `{"gift":1,` + order[1:]}.need(t, p)
	expectVerdict(t, err, "403 unapproved_field", "body.gift")

	// An ask that does not apply leaves the detail as it is.
	_, err = call{body: order}.need(t, asks(t, askOf("body.total min 500"), detailOf("purchase", append(purchase, "free path.id")...)))
	expectVerdict(t, err, insufficient, "no authorization_details")
}

func TestAValueTooLargeForATokenIsCarriedOnlyByAsk(t *testing.T) {
	detail, large := detailOf("write", "body.text eq text", "free path.id"), call{body: fmt.Sprintf(`{"text":"%09000d"}`, 0)}
	large.expect(t, guarding(t, detail), holding(t), insufficient, "past the 8192 bytes that a token can carry")
	if need, err := large.need(t, asks(t, Ask{}, detail)); err != nil || need.Unfit != nil || len(large.question(t, asks(t, Ask{}, detail)).Entries) != 1 {
		t.Errorf("got %+v, %v", need, err)
	}
}

func TestAnMCPCallIsItsToolArgumentsAndMeta(t *testing.T) {
	asked := Requirements{Asks: []Ask{{}}}
	p, err := New(Config{Ledger: memoryLedger{}, MCP: []MCP{{
		Path: "/mcp", Tools: []MCPRule{{Name: "a", Requirements: asked}, {Name: "b", Requirements: asked}}, Prompts: []MCPRule{{Name: "a", Requirements: asked}},
		Resources: []MCPRule{{Name: "file:///*", Requirements: Requirements{Asks: []Ask{askOf(`args.uri prefix "file:///etc/"`)}}}},
	}}})
	if err != nil {
		t.Fatal(err)
	}
	message := func(id int, method, params string) call {
		return call{path: "/mcp", body: fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"method":%q,"params":{%s}}`, id, method, params)}
	}
	first := message(1, "tools/call", `"name":"a","arguments":{"x":1}`).question(t, p)
	if again := message(2, "tools/call", `"arguments":{"x":1},"name":"a","_meta":{"progressToken":2,"traceparent":"t"}`).question(t, p); again.Digest != first.Digest {
		t.Error("a repeat is another request")
	}
	for _, c := range []call{
		message(1, "tools/call", `"name":"b","arguments":{"x":1}`), message(1, "tools/call", `"name":"a","arguments":{"x":2}`),
		message(1, "tools/call", `"name":"a","arguments":{"x":1},"_meta":{"as":"root"}`), message(1, "prompts/get", `"name":"a","arguments":{"x":1}`),
		message(1, "tools/call", `"name":"a","arguments":{"x":1},"inputResponses":{"sure":{}}`), message(1, "resources/read", `"uri":"file:///etc/hosts"`),
	} {
		if c.question(t, p).Digest == first.Digest {
			t.Errorf("%s is the same request", c.body)
		}
	}
	for _, c := range []call{message(1, "resources/read", `"uri":"file:///tmp/a"`), message(1, "resources/unsubscribe", `"uri":"file:///etc/hosts"`), message(1, "tools/list", "")} {
		c.expect(t, p, holding(t), "", "")
	}
	message(1, "completion/complete", `"ref":{"type":"ref/prompt","name":"a"},"argument":{"name":"x","value":""}`).expect(t, p, holding(t), "403 no_matching_rule", "no completions")
}

func TestAMistakeInAnAskIsRefused(t *testing.T) {
	for want, a := range map[string]Ask{
		"not an operator": askOf("body.a over 1"), "needs a constant": askOf("body.a min"), "takes one constant": askOf("body.a eq 1 2"),
		"not a decimal": askOf(`body.a min "many"`), "no constant": askOf("body.a eq null"), "needs a segment :other": askOf("path.other eq 1"),
		"only an MCP tool": askOf("args.a eq 1"), "cannot be hidden": {Hide: []string{"body.total"}}, "path.id cannot be hidden": {Hide: []string{"path.id"}}, "expected header.NAME": {Free: []string{"body.a"}},
		"30 days": {Expires: -1}, "one line": {Title: "a\nb"},
	} {
		rule := Rule{Method: "POST", Path: "/orders/:id", Requirements: Requirements{Asks: []Ask{a}, Details: []Detail{detailOf("purchase", purchase...)}}}
		if err := rule.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
