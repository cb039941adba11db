package integration

import (
	"crypto/rand"
	"encoding/base64"
	"flag"
	"fmt"
	"net/http"
	"os/exec"
	"sort"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

var (
	memoryCap = flag.Int("memory-cap", 0, "the MiB of data that Caddy may map in TestInputAtAndPastEachLimit; 0 is no cap, which the race detector needs")
	atOnce    = flag.Int("at-once", 2, "how many copies of each input TestInputAtAndPastEachLimit sends at once")
)

const limitsSite = `{
	pact {
		issuer {$AUTH} {
			resource shop {
				uri {$SITE}
			}
			client worker {
				secret {env.SECRET}
				grant_types client_credentials
			}
		}
	}
}
{$AUTH} {
	pact_issuer
}
{$SITE} {
	pact_gate {` + trustIssuer + `
		allow GET /
		allow POST / {
			detail bulk {
				body.n.* max most
				free body.* query.*
				reusable
			}
		}
		allow POST /listed {
			detail bulk {
				body.n.* in most
				reusable
			}
		}
	}` + proxyToAPI + `
}`

// limit is a request of any size, the largest size that is read, and what the next one is told.
type limit struct {
	name    string
	size    int
	request func(size int) harness.Request
	status  int
	says    string
	// within is the status at the limit, where that cannot be 200.
	within int
}

func numbered(n int, format, separator string) string {
	items := make([]string, n)
	for i := range items {
		items[i] = fmt.Sprintf(format, i)
	}
	return strings.Join(items, separator)
}

// padded makes the shortest JWT of at least that size. Base64 has no text of some sizes.
func padded(size int, sign func(padding string) string) string {
	return sign(strings.Repeat("x", sort.Search(size, func(n int) bool { return len(sign(strings.Repeat("x", n))) >= size })))
}

// filled is JSON of exactly that size, nearly all of it an array of element.
func filled(size int, element string) string {
	body := `{"n":[1],"x":[` + strings.Repeat(element+",", (size-32)/(len(element)+1)) + `0]}`
	return body + strings.Repeat(" ", size-len(body))
}

func credentialLimits(d *deployment) []limit {
	root, key := d.env["SITE"]+"/", standin.NewKey()
	holder := func(claims standin.Claims) harness.Agent {
		return harness.Agent{Key: key, Token: d.issuer.Token(key, claims)}
	}
	return []limit{
		{name: "token bytes", size: 16 << 10, status: 401, says: "the limit is 16 KiB", request: func(size int) harness.Request {
			return harness.Agent{Key: key, Token: padded(size, func(padding string) string { return holder(standin.Claims{"x": padding}).Token })}.Get(root)
		}},
		{name: "proof bytes", size: 4 << 10, status: 401, says: "the limit is 4 KiB", request: func(size int) harness.Request {
			agent := holder(nil)
			return agent.Get(root).With("DPoP", padded(size, func(padding string) string {
				return key.Prove(standin.Proof{Method: http.MethodGet, URL: root + "?" + padding, Token: agent.Token})
			}))
		}},
		{name: "details", size: 64, status: 401, says: "the limit is 64", request: func(size int) harness.Request {
			return holder(standin.Claims{"authorization_details": jsontext.Value("[" + numbered(size, `{"type":"t%d"}`, ",") + "]")}).Get(root)
		}},
		{name: "signatures", size: 8, status: 401, says: "the limit is 8", request: func(size int) harness.Request { return signedGet(d, size, 3) }},
		{name: "components", size: 64, status: 401, says: "the limit is 64", request: func(size int) harness.Request { return signedGet(d, 1, size) }},
	}
}

// signedGet has so many good message signatures, each over so many components.
func signedGet(d *deployment, signatures, components int) harness.Request {
	key := standin.NewEdKey()
	jwk := strings.Replace(string(key.JWK()), "{", `{"alg":"EdDSA",`, 1)
	authorization := "HTTPSig " + d.issuer.Token(nil, standin.Claims{"cnf": standin.Claims{"jwk": jsontext.Value(jwk)}})
	r := harness.Get(d.env["SITE"]+"/").With("Authorization", authorization)
	covered, base := `"@method" "@target-uri" "authorization"`, fmt.Sprintf("\"@method\": GET\n\"@target-uri\": %s\n\"authorization\": %s\n", r.URL, authorization)
	for i := range components - 3 {
		name := fmt.Sprint("x-", i)
		r, covered, base = r.With(name, "v"), covered+` "`+name+`"`, base+`"`+name+"\": v\n"
	}
	var inputs, values []string
	for i := range signatures {
		input := fmt.Sprintf(`(%s);created=%d;nonce=%q;tag="httpsig-oauth"`, covered, time.Now().Unix(), rand.Text())
		signature := key.SignText(base + `"@signature-params": ` + input)
		inputs, values = append(inputs, fmt.Sprintf("s%d=%s", i, input)), append(values, fmt.Sprintf("s%d=:%s:", i, base64.StdEncoding.EncodeToString(signature)))
	}
	return r.With("Signature-Input", strings.Join(inputs, ", ")).With("Signature", strings.Join(values, ", "))
}

func bodyLimits(d *deployment) []limit {
	root := d.env["SITE"] + "/"
	approved := func(most string) harness.Agent {
		return harness.NewAgent(d.issuer, standin.Claims{"authorization_details": jsontext.Value(`[{"type":"bulk","most":` + most + `}]`)})
	}
	agent, lister := approved("1e64"), approved("[1]")
	body := func(name string, size, status int, says string, write func(size int) string) limit {
		return limit{name: name, size: size, status: status, says: says, request: func(size int) harness.Request { return agent.Post(root, write(size)) }}
	}
	return []limit{
		body("nesting", 64, 400, "64", func(n int) string { return `{"n":[1],"x":` + strings.Repeat("[", n-1) + strings.Repeat("]", n-1) + "}" }),
		body("digits", 64, 400, "64", func(n int) string { return `{"n":[` + strings.Repeat("9", n) + "]}" }),
		body("exponent", 64, 400, "64", func(n int) string { return fmt.Sprintf(`{"n":[1e%d]}`, n) }),
		{name: "parameters", size: 1000, status: 400, says: "1000 parameters", request: func(size int) harness.Request {
			return agent.Post(root+"?"+numbered(size, "p%d=", "&"), `{"n":[1]}`)
		}},
		{name: "different values", size: 10_000, within: 403, status: 400, says: "10000 different values", request: func(size int) harness.Request {
			return lister.Post(root+"listed", `{"n":[`+numbered(size, "%d", ",")+"]}")
		}},
		{name: "issuer body bytes", size: 128 << 10, status: 413, says: "131072 bytes", request: func(size int) harness.Request {
			r := harness.PostForm(d.env["AUTH"]+"/token").WithBasic("worker", d.env["SECRET"])
			r.Body = "grant_type=client_credentials&audience=shop&x="
			r.Body += strings.Repeat("x", size-len(r.Body))
			return harness.Agent{Key: agent.Key}.Sign(r)
		}},
		body("values", 100_000, 400, "100000 values", func(n int) string { return `{"n":[` + strings.Repeat("1,", n-3) + "1]}" }),
		body("body bytes", 1<<20, 413, "1048576 bytes", func(n int) string { return filled(n, `"12345678"`) }),
		{name: "unpacked bytes", size: 1 << 20, status: 413, says: "unpacked body", request: func(size int) harness.Request {
			return agent.Post(root, gzipped(filled(size, `"12345678"`))).With("Content-Encoding", "gzip")
		}},
	}
}

func TestInputAtAndPastEachLimit(t *testing.T) {
	t.Parallel()
	d := deploy(t, limitsSite)
	if *memoryCap > 0 {
		if output, err := exec.Command("prlimit", fmt.Sprint("--pid=", d.PID()), fmt.Sprint("--data=", *memoryCap<<20)).CombinedOutput(); err != nil {
			t.Fatalf("prlimit: %v: %s", err, output)
		}
	}
	// Long bodies go in chunks over kept connections. The server then reads them to their
	// end, where otherwise a reset could overtake its refusal.
	client := &http.Client{Transport: &http.Transport{}, Timeout: 4 * harness.Patience}
	defer client.CloseIdleConnections()
	want := func(t *testing.T, status int, says string, request func() harness.Request) {
		t.Helper()
		requests := together(*atOnce, func(int) harness.Request { return request() })
		for _, answer := range together(*atOnce, func(i int) harness.Response {
			sent := requests[i].Build(t)
			if sent.ContentLength > 64<<10 {
				sent.ContentLength = -1
			}
			return harness.Do(t, client, sent)
		}) {
			if answer.Status != status || !strings.Contains(answer.Body, says) {
				t.Fatalf("got %d %.300s, want %d with %q", answer.Status, answer.Body, status, says)
			}
		}
	}
	for _, l := range append(credentialLimits(d), bodyLimits(d)...) {
		d.run(t, l.name, func(t *testing.T) {
			for _, size := range []int{l.size + 1, l.size + l.size/8} {
				want(t, l.status, l.says, func() harness.Request { return l.request(size) })
			}
			d.api.WantNothing(t)
			want(t, max(l.within, http.StatusOK), "", func() harness.Request { return l.request(l.size) })
		})
	}
	agent := harness.NewAgent(d.issuer, standin.Claims{"authorization_details": jsontext.Value(`[{"type":"bulk","most":1}]`)})
	for _, bomb := range []struct {
		name, content string
		status        int
		says          string
	}{
		{"64 MiB of spaces", strings.Repeat(" ", 64<<20), 413, "unpacked body"},
		{"1 MiB of zeros", filled(1<<20, "0"), 400, "100000 values"},
		{"1 MiB of brackets", filled(1<<20, strings.Repeat("[", 60)+strings.Repeat("]", 60)), 400, "100000 values"},
	} {
		d.run(t, bomb.name+" in gzip", func(t *testing.T) {
			body := gzipped(bomb.content)
			want(t, bomb.status, bomb.says, func() harness.Request { return agent.Post(d.env["SITE"]+"/", body).With("Content-Encoding", "gzip") })
		})
	}
	d.run(t, "headers past Caddy's cap", func(t *testing.T) {
		want(t, 431, "", func() harness.Request { return d.agent().Get(d.env["SITE"]+"/").With("X", strings.Repeat("x", 24<<10)) })
	})
	d.agent().Get(d.env["SITE"] + "/").Send(t).WantOK(t)
	t.Logf("%.0f MiB resident at the peak", peakResident(t, d.Caddy))
}
