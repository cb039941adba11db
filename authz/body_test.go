package authz

import (
	"compress/gzip"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"unicode"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
)

const (
	orderForm   = "total=29.99&currency=USD&merchant=Acme&item=Widget"
	unsupported = "415 invalid_request"
)

func typed(contentType, body string) call {
	return call{body: body, header: http.Header{"Content-Type": {contentType}}}
}

func encoded(coding string, c call) call {
	if c.header == nil {
		c.header = http.Header{}
	}
	c.header.Set("Content-Encoding", coding)
	return c
}

func TestEveryHonestDressOfABodyIsReadAsThePlainOne(t *testing.T) {
	for name, dress := range map[string]func(json, form string) call{
		"plain":           func(json, _ string) call { return call{body: json} },
		"byte-order mark": func(json, _ string) call { return call{body: "\ufeff" + json} },
		"CRLF":            func(json, _ string) call { return call{body: strings.ReplaceAll(json, ",", ",\r\n") + "\r\n"} },
		"us-ascii":        func(json, _ string) call { return typed("application/json; charset=us-ascii", json) },
		"ISO-8859-1":      func(_, form string) call { return typed(formType+"; charset=ISO-8859-1", form) },
		"charset":         func(json, _ string) call { return typed(`Application/JSON; charset="UTF-8"`, json) },
		"vendor type":     func(json, _ string) call { return typed("application/vnd.x+json; version=2", json) },
		"identity":        func(json, _ string) call { return encoded("identity", call{body: json}) },
		"gzip":            func(json, _ string) call { return encoded("GZIP", call{body: gzipped(t, "\ufeff"+json, 9, "")}) },
		"form":            func(_, form string) call { return formCall(form + "&note=a+%26%3B+b&") },
		"form in gzip":    func(_, form string) call { return encoded("gzip", formCall(gzipped(t, form, 9, ""))) },
		"form, stored":    func(_, form string) call { return encoded("gzip", formCall(gzipped(t, form, gzip.NoCompression, ""))) },
	} {
		t.Run(name, func(t *testing.T) {
			p, dearer := guarding(t, detailOf("purchase", purchase...)), strings.NewReplacer("29.99", "30")
			dress(dearer.Replace(order), dearer.Replace(orderForm)).expect(t, p, holding(t, widget), insufficient, "is over")
			dress(order, orderForm).expect(t, p, holding(t, widget), "", "")
		})
	}
}

func TestWhatCouldBeReadDifferentlyIsRefusedAndSpendsNothing(t *testing.T) {
	rule := detailOf("t", "body.sku eq sku", "body.unit_price max n", "body.ship.to eq to", "query.max_tip max n", "header.X-Tenant eq to", "free body.* query.*")
	const good, goodForm = `{"sku":"a","unit_price":1,"ship":{"to":"x"}}`, "sku=a&unit_price=1&ship[to]=x"
	with := func(member string) call { return call{body: good[:len(good)-1] + "," + member + "}"} }
	header := func(name string, values ...string) call { return call{body: good, header: http.Header{name: values}} }
	complete := func(c call) call {
		c.query = "max_tip=1&" + c.query
		if c.header == nil {
			c.header = http.Header{}
		}
		c.header["X-Tenant"] = append(c.header["X-Tenant"], "x")
		return c
	}
	p, caller := guarding(t, rule), holding(t, `{"type":"t","sku":"a","n":5,"to":"x"}`)
	for i, test := range []struct {
		call            call
		verdict, reason string
	}{
		{with(`"sku":"b"`), ambiguous, "key is repeated"},
		{with(`"\u0073ku":"b"`), ambiguous, "key is repeated"},
		{with(`"x":{"a":1,"a":1}`), ambiguous, "key is repeated"},
		{with(`"SKU":"b"`), ambiguous, `"SKU" differs from "sku" only in case`},
		{with(`"ſKu":"b"`), ambiguous, "only in case"},
		{with(`"s\u212au":"b"`), ambiguous, "only in case"},
		{with(`"shıp":{}`), ambiguous, "only in case"},
		{with(`"unitPrice":9`), ambiguous, "punctuation"},
		{with(`"sku\u0000":"b"`), ambiguous, "punctuation"},
		{call{body: strings.Replace(good, `"to"`, `"To":"y","to"`, 1)}, ambiguous, `"To"`},
		{with(`"_method":"DELETE"`), ambiguous, "method override"},
		{with(`"max_tip":9`), ambiguous, "max_tip is in both"},
		{with(`"x":"\ud800"`), ambiguous, "not valid JSON"},
		{with("\"x\":\"\xff\""), ambiguous, "UTF-8"},
		{with(`"x":` + strings.Repeat("[", 64) + strings.Repeat("]", 64)), ambiguous, "depth limit of 64"},
		{with(`"x":` + strings.Repeat("1", 65)), ambiguous, "limit of 64 digits"},
		{with(`"x":1e999999999`), ambiguous, "exponent"},
		{call{body: strings.Replace(good, "1", `"1e999999999"`, 1)}, ambiguous, "exponent"},
		{call{body: good + good}, ambiguous, "data follows"},
		{call{body: good + "//"}, ambiguous, "data follows"},
		{call{body: good, query: "sku=b"}, ambiguous, "sku is in both"},
		{call{body: good, query: "SKU[]=b"}, ambiguous, "sku is in both"},
		{call{body: good, query: "unit.price=9"}, ambiguous, "unit_price is in both"},
		{call{body: good, query: "max_tip=1"}, ambiguous, "repeated"},
		{call{body: good, query: "max%5Ftip=9"}, ambiguous, "repeated"},
		{call{body: good, query: "max.tip=9"}, ambiguous, "another spelling"},
		{call{body: good, query: "+max+tip=9"}, ambiguous, "another spelling"},
		{call{body: good, query: "max[tip=9"}, ambiguous, "in different ways"},
		{call{body: good, query: "MAX_TIP=9"}, ambiguous, "only in case"},
		{call{body: good, query: "a=1;max_tip=9"}, ambiguous, "bare ;"},
		{call{body: good, query: "a=#"}, ambiguous, "bare ; or #"},
		{call{body: good, query: "a=%zz"}, ambiguous, "percent-encoded"},
		{call{body: good, query: strings.Repeat("&", 1000)}, ambiguous, "limit of 1000 parameters"},
		{formCall(goodForm + "&sku=a"), ambiguous, "repeated"},
		{formCall(goodForm + "&sku[]=b"), ambiguous, "repeated"},
		{formCall(goodForm + "&[sku]=b"), ambiguous, "in different ways"},
		{formCall(goodForm + "&sku]=b"), ambiguous, "in different ways"},
		{formCall(goodForm + "&sku%00x=b"), ambiguous, "in different ways"},
		{formCall(goodForm + "&ship[to]x=y"), ambiguous, "in different ways"},
		{formCall(goodForm + "&a[][b]=1"), ambiguous, "in different ways"},
		{formCall(goodForm + "&ship.to=y"), ambiguous, "another spelling"},
		{formCall(goodForm + "&ship.by=air"), ambiguous, "another spelling"},
		{formCall(goodForm + "&ship=y"), ambiguous, "another spelling"},
		{formCall(goodForm + "&a[]=1&a[0]=2"), ambiguous, "another spelling"},
		{formCall(goodForm + "&a" + strings.Repeat("[a]", 64)), ambiguous, "depth limit of 64"},
		{formCall(goodForm + "&note=%E9"), ambiguous, "UTF-8"},
		{formCall(goodForm + "&.method=PUT"), ambiguous, "in different ways"},
		{formCall(goodForm + "&_method=PUT"), ambiguous, "method override"},
		{formCall(` {"unit_price":999,"x":"=&` + goodForm + `&y="}`), ambiguous, "starts like JSON"},
		{formCall("\ufeff" + goodForm), ambiguous, "byte-order mark"},
		{encoded("gzip", formCall(gzipped(t, goodForm, 9, "&unit_price=999"))), ambiguous, "read as another form"},
		{encoded("gzip", call{body: gzipped(t, good, 9, "") + gzipped(t, " ", 9, "")}), ambiguous, "follows the body's gzip"},
		{encoded("gzip", call{body: gzipped(t, good, 9, "")[:30]}), ambiguous, "not valid gzip"},
		{encoded("gzip", call{body: good}), ambiguous, "not valid gzip"},
		{header("X-Tenant", "y"), ambiguous, "X-Tenant is repeated"},
		{header("X_tenant", "y"), ambiguous, "X-Tenant is repeated"},
		{header("Content-Type", "application/json", formType), ambiguous, "Content-Type is repeated"},
		{header("Connection", "close, x-tenant"), ambiguous, "Connection names X-Tenant"},
		{header("Connection", "content-type"), ambiguous, "Connection names Content-Type"},
		{header("Content-Encoding", "identity", "gzip"), ambiguous, "Content-Encoding is repeated"},
		{call{body: "{"}, ambiguous, "not valid JSON"},

		{call{body: good + strings.Repeat(" ", DefaultMaxBody)}, "413 invalid_request", "the body is past max_body, the limit of 1048576 bytes"},
		{encoded("gzip", call{body: gzipped(t, good+strings.Repeat(" ", 4*DefaultMaxBody), 1, "")}), "413 invalid_request", "unpacked body is past max_body"},

		{call{body: "\xff\xfe{\x00}\x00"}, unsupported, "UTF-16"},
		{call{body: "\xfe\xff\x00{\x00}"}, unsupported, "UTF-16"},
		{call{body: "{\x00}\x00"}, unsupported, "UTF-16"},
		{typed("application/json; charset=utf-16", good), unsupported, `charset "utf-16"`},
		{typed(formType+"; charset=ISO-8859-1", goodForm+"&note=%C3%A9"), unsupported, "charset"},
		{typed("application/json; charset=us-ascii", `{"note":"é"}`), unsupported, "charset"},
		{typed(`application/json; x="; charset=utf-7"`, good), unsupported, "more than one way"},
		{typed("application/json; charset=utf-7; charset*=utf-8''utf-8", good), unsupported, "more than one way"},
		{typed("text/plain", good), unsupported, `"text/plain"`},
		{typed("", good), unsupported, "Content-Type"},
		{typed("application/json, "+formType, good), unsupported, "Content-Type"},
		{typed(formType+"+json", good), unsupported, "Content-Type"},
		{typed("multipart/form-data; boundary=x", good), unsupported, "multipart"},
		{encoded("br", call{body: good}), unsupported, `Content-Encoding "br"`},
		{encoded("gzip, gzip", call{body: good}), unsupported, "Content-Encoding"},
	} {
		t.Run(fmt.Sprint(i, " ", test.reason), func(t *testing.T) { complete(test.call).expect(t, p, caller, test.verdict, test.reason) })
	}
	complete(with(`"_sku":1,"x":`+strings.Repeat("[", 63)+strings.Repeat("]", 63))).expect(t, p, caller, "", "")
	for _, form := range []string{goodForm, "sku=a&unit_price=1&ship.to=x&tags[]=a&tags[]=a"} {
		complete(formCall(form)).expect(t, guarding(t, rule), caller, "", "")
	}
}

func TestAContentTypeThatNamesTwoFormatsIsRefused(t *testing.T) {
	p := guarding(t, detailOf("purchase", append(purchase, "reusable")...))
	both := strings.Replace(order, "{", `{"note":"&total=999&",`, 1)
	typed := func(contentType string) call {
		return call{body: both, header: http.Header{"Content-Type": {contentType}}}
	}
	typed("application/json; version=2").expect(t, p, holding(t, widget), "", "")
	for _, contentType := range []string{
		`application/json; x="application/x-www-form-urlencoded"`, "application/URLEncoded+json", formType + "+json",
		`application/json; x="multipart/form-data"; boundary=b`, formType + "; x=json",
	} {
		typed(contentType).expect(t, p, holding(t, widget), "415 invalid_request", "more than one format")
	}
}

func TestNamesThatTheRuleKeepsApartMayStandTogether(t *testing.T) {
	p := guarding(t, detailOf("t", "body.item_id eq id", "query.item_id eq id", "free body.itemid body.ITEM_ID", "reusable"))
	caller := holding(t, `{"type":"t","id":1}`)
	call{body: `{"item_id":1,"itemid":2}`, query: "item_id=1"}.expect(t, p, caller, "", "")
	call{body: `{"item_id":1,"ITEM_ID":2}`, query: "item_id=1"}.expect(t, p, caller, ambiguous, "only in case")
}

func TestOnlyABodyThatARuleCouldObjectToIsRead(t *testing.T) {
	errRead := errors.New("the body was read")
	for _, test := range []struct {
		lines       []string
		contentType string
		reads       bool
	}{
		{nil, "application/json", false},
		{[]string{"path.id eq id"}, "image/png", true},
		{[]string{"path.id eq id", "free body.*"}, "application/json", false},
		{[]string{"query.id eq id", "free body.*"}, "image/png", false},
		{[]string{"query.id eq id", "free body.*"}, formType, true},
		{[]string{"query.id eq id", "free body.*"}, "", true},
	} {
		p, r := guarding(t), typed(test.contentType, "").request()
		if test.lines != nil {
			p = guarding(t, detailOf("t", append(test.lines, "free query.*")...))
		}
		r.Query, r.Body = "id=7", func() ([]byte, error) { return nil, errRead }
		route, _ := p.Match(r)
		_, err := p.Authorize(t.Context(), route, r, holding(t, `{"type":"t","id":7}`))
		if route.ReadsBody != test.reads || errors.Is(err, errRead) != test.reads || !test.reads && err != nil {
			t.Errorf("%q with %q: ReadsBody %v, %v", test.lines, test.contentType, route.ReadsBody, err)
		}
	}
}

func TestFoldingCoversEveryChangeOfCase(t *testing.T) {
	for r := range rune(0x1F000) {
		for _, other := range []rune{unicode.SimpleFold(r), unicode.ToUpper(r), unicode.ToLower(r), unicode.ToTitle(r)} {
			if foldRune(r) != foldRune(other) {
				t.Fatalf("%U and %U fold apart", r, other)
			}
		}
	}
}

func FuzzFormAgreesWithNetURL(f *testing.F) {
	for _, seed := range []string{orderForm, "a[b]=1&a[c][]=2&a[c][]=3", "a[1].b=1&a[0].b=2", "a=1&a=2", "a;b", "a.b&a_b", "a[", "%ff=+", "a=&a[]"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, encoded string) {
		doc, err := parseForm(sourceBody, encoded, repeats{})
		if err != nil {
			return
		}
		values, err := url.ParseQuery(encoded)
		if err != nil {
			t.Fatalf("%q passed, but net/url says %v", encoded, err)
		}
		for name, want := range values {
			steps, _ := splitName(name)
			at := doc.root
			for _, s := range steps {
				if s.key != appendStep {
					at = at.Step(s.key)
				}
			}
			got := []*jsonvalue.Value{at}
			if strings.HasSuffix(name, "[]") {
				got = at.Children
			}
			for i := range max(len(got), len(want)) {
				if got[i].Kind != jsonvalue.String || got[i].Text != want[i] {
					t.Fatalf("%q: read %s for %q, where net/url has %q", encoded, at.JSON(), name, want)
				}
			}
		}
	})
}

func TestARequestWithoutABodyLacksItsValues(t *testing.T) {
	p, r := guarding(t, detailOf("purchase", purchase...)), Request{Method: http.MethodPost, Path: "/orders/7"}
	route, _ := p.Match(r)
	_, err := p.Authorize(t.Context(), route, r, holding(t, widget))
	expectVerdict(t, err, insufficient, "the request lacks body.total")
}

// A server's body can be read only once, and a second call would find it empty.
func TestTheBodyIsAskedForOnce(t *testing.T) {
	bound := []Detail{detailOf("t", "body.total max total", "free path.*", "reusable")}
	for name, needs := range map[string]Requirements{
		"ask":                {Asks: []Ask{askOf("body.total min 500")}},
		"ask and detail":     {Asks: []Ask{askOf("body.total min 500")}, Details: bound},
		"require and detail": {Require: askOf("body.total max 9").When, Details: bound},
	} {
		p, caller := policyOf(t, Rule{Method: "*", Path: "/orders/:id", Requirements: needs}), holding(t, `{"type":"t","total":9}`)
		r, calls := call{}.request(), 0
		r.Body = func() ([]byte, error) { calls++; return []byte(`{"total":5}`), nil }
		route, err := p.Match(r)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := p.Authorize(t.Context(), route, r, caller); err != nil || calls != 1 {
			t.Errorf("%s: Authorize called Body %d times, and gave %v", name, calls, err)
		}
		calls = 0
		if p.Explain(route, r, caller); calls != 1 {
			t.Errorf("%s: Explain called Body %d times", name, calls)
		}
	}
}
