//go:build linux

package main

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

const (
	orderPath = "/orders/42"
	toolPath  = "/mcp"
	purchase  = `{"type":"purchase","merchant":"Acme","item":"Widget","amount":{"value":"30","currency":"USD"}}`
)

// order fits purchase, and has 1 KiB.
var order = func() string {
	line := `{"sku":"W-1001","colour":"blue","quantity":1,"gift":false}`
	start := `{"merchant":"Acme","item":"Widget","total":"29.99","currency":"USD","lines":[` + strings.Repeat(line+",", 9) + line + `],"note":"`
	return start + strings.Repeat("x", 1024-len(start)-2) + `"}`
}()

// request is made before its turn, proof and all.
type request struct {
	method, path, body string
	header             map[string]string
}

// requests is an endless supply of them.
type requests struct {
	next    func(n int, origin string) request
	refused bool // the answer must be 401, not 200
	// cycle is how many it takes to show the server every token.
	cycle int
}

func (r *rig) key(n int) *standin.Key { return r.keys[n%len(r.keys)] }

func (r *rig) boundToken(n int, extra standin.Claims) string {
	claims := standin.Claims{"cnf": standin.Claims{"jkt": r.key(n).Thumbprint()}}
	maps.Copy(claims, extra)
	return r.issuer.token(n, claims)
}

func proven(key *standin.Key, token, method, origin, path string) request {
	return request{method: method, path: path, header: map[string]string{
		"Authorization": "DPoP " + token,
		"DPoP":          key.Prove(standin.Proof{Method: method, URL: origin + path, Token: token}),
	}}
}

func each[T any](count int, one func(n int) T) (all []T) {
	for n := range count {
		all = append(all, one(n))
	}
	return all
}

// withTokens uses so many tokens in turn, which is the worst order for a cache.
func (r *rig) withTokens(count int, method, path string, extra standin.Claims) requests {
	tokens := each(count, func(n int) string { return r.boundToken(n, extra) })
	return requests{cycle: count, next: func(n int, origin string) request {
		return proven(r.key(n%count), tokens[n%count], method, origin, path)
	}}
}

// changed passes each request through change.
func (s requests) changed(change func(*request)) requests {
	next := s.next
	s.next = func(n int, origin string) request {
		q := next(n, origin)
		change(&q)
		return q
	}
	return s
}

func (s requests) toRefuse() requests {
	s.refused = true
	return s
}

func dpopRequests(r *rig) requests     { return r.withTokens(r.clients, http.MethodGet, orderPath, nil) }
func fewTokenRequests(r *rig) requests { return r.withTokens(1000, http.MethodGet, orderPath, nil) }
func manyTokenRequests(r *rig) requests {
	return r.withTokens(r.tokens, http.MethodGet, orderPath, nil)
}

func manyKeyRequests(r *rig) requests {
	keys := each(r.tokens, func(int) *standin.Key { return standin.NewKey() })
	tokens := each(r.tokens, func(n int) string {
		return r.issuer.token(n, standin.Claims{"cnf": standin.Claims{"jkt": keys[n].Thumbprint()}})
	})
	return requests{cycle: r.tokens, next: func(n int, origin string) request {
		return proven(keys[n%r.tokens], tokens[n%r.tokens], http.MethodGet, origin, orderPath)
	}}
}

func newTokenRequests(r *rig) requests {
	return requests{next: func(n int, origin string) request {
		return proven(r.key(n), r.boundToken(n, nil), http.MethodGet, origin, orderPath)
	}}
}

func orderRequests(r *rig) requests {
	approved := standin.Claims{"authorization_details": []jsontext.Value{jsontext.Value(purchase)}}
	return r.withTokens(r.clients, http.MethodPost, "/orders", approved).changed(withOrder)
}

func withOrder(q *request) { q.body, q.header["Content-Type"] = order, "application/json" }

func toolRequests(r *rig) requests {
	return r.withTokens(r.clients, http.MethodPost, toolPath, nil).changed(func(q *request) {
		q.body = `{"jsonrpc":"2.0","id":7,"method":"tools/call","params":{"name":"get_order","arguments":{"id":42,"lines":true}}}`
		q.header["Content-Type"], q.header["Accept"], q.header["Mcp-Protocol-Version"] = "application/json", "application/json, text/event-stream", "2025-11-25"
	})
}

func malformedRequests(r *rig) requests {
	return dpopRequests(r).changed(func(q *request) { q.header["DPoP"] += "=" }).toRefuse()
}

func expiredRequests(r *rig) requests {
	return r.withTokens(r.clients, http.MethodGet, orderPath, standin.Claims{"exp": time.Now().Unix() - 1}).toRefuse()
}

func bearerRequests(r *rig) requests {
	tokens := each(r.clients, func(n int) string { return r.issuer.token(n, nil) })
	return requests{cycle: r.clients, next: func(n int, _ string) request {
		return request{method: http.MethodGet, path: orderPath, header: map[string]string{"Authorization": "Bearer " + tokens[n%r.clients]}}
	}}
}

func signedRequests(r *rig) requests {
	keys := each(r.clients, func(int) ed25519.PrivateKey { return newEd25519Key() })
	credentials := each(r.clients, func(n int) string {
		jwk := standin.Claims{"kty": "OKP", "crv": "Ed25519", "x": base64url.EncodeToString(keys[n].Public().(ed25519.PublicKey))}
		return "HTTPSig " + r.issuer.token(n, standin.Claims{"cnf": standin.Claims{"jwk": jwk}})
	})
	return requests{cycle: r.clients, next: func(n int, origin string) request {
		n %= r.clients
		input := fmt.Sprintf(`("@method" "@target-uri" "authorization");created=%d;nonce=%q;tag="httpsig-oauth"`, time.Now().Unix(), rand.Text())
		base := fmt.Appendf(nil, "\"@method\": GET\n\"@target-uri\": %s\n\"authorization\": %s\n\"@signature-params\": %s", origin+orderPath, credentials[n], input)
		return request{method: http.MethodGet, path: orderPath, header: map[string]string{
			"Authorization":   credentials[n],
			"Signature-Input": "sig=" + input,
			"Signature":       "sig=:" + base64.StdEncoding.EncodeToString(ed25519.Sign(keys[n], base)) + ":",
		}}
	}}
}

func newEd25519Key() ed25519.PrivateKey {
	seed := make([]byte, ed25519.SeedSize)
	rand.Read(seed)
	return ed25519.NewKeyFromSeed(seed)
}
