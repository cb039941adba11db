// Package wire puts credentials on requests, and remembers what each server has
// said of its nonce and its clock.
package wire

import (
	"crypto/ed25519"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/dpop"
	"github.com/caddy-pact/caddy-pact/internal/jose"
)

// Binding proves that the sender holds the key which its tokens are bound to.
type Binding interface {
	// Key is that key.
	Key() *jose.Signer
	// Prove adds the proof to a finished request, and the token unless it is empty.
	Prove(r *http.Request, token string, to *Peer) error
}

// Client says which OAuth client is calling one of an issuer's endpoints.
type Client interface {
	// Authenticate adds the client's name and credentials to a request in the making.
	Authenticate(form url.Values, header http.Header, to *Peer) error
}

// PublicClient is the ID of a client that has no credentials.
type PublicClient string

// Authenticate names the client.
func (c PublicClient) Authenticate(form url.Values, _ http.Header, _ *Peer) error {
	form.Set("client_id", string(c))
	return nil
}

// DPoP is the [Binding] of RFC 9449.
type DPoP struct{ signer *jose.Signer }

// NewDPoP binds by key.
func NewDPoP(key ed25519.PrivateKey) (Binding, error) {
	signer, err := jose.NewSigner(key, "", "")
	return DPoP{signer}, err
}

// Key returns the proof key.
func (d DPoP) Key() *jose.Signer { return d.signer }

// Prove sets the DPoP and Authorization headers.
func (d DPoP) Prove(r *http.Request, token string, to *Peer) error {
	proof, err := dpop.Sign(d.signer, dpop.ProofClaims{Method: r.Method, URL: r.URL, AccessToken: token, Nonce: to.Nonce(), Now: to.Now()})
	if err != nil {
		return err
	}
	r.Header.Set("DPoP", proof)
	if token != "" {
		r.Header.Set("Authorization", "DPoP "+token)
	}
	return nil
}

// clockTolerance is more than a Date header's rounding and a slow answer explain.
const clockTolerance = 10 * time.Second

// Peer is one server. It is safe for concurrent use.
type Peer struct {
	now func() time.Time

	mu     sync.Mutex
	nonce  string
	offset time.Duration
}

// NewPeer starts from our own clock.
func NewPeer(now func() time.Time) *Peer { return &Peer{now: now} }

// Now is the time by the server's clock, as far as that is known.
func (p *Peer) Now() time.Time {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.now().Add(p.offset)
}

// Nonce is the server's latest, if it has sent one.
func (p *Peer) Nonce() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.nonce
}

// Learn takes note of an answer, whose OAuth error is code or none. It reports
// whether the proof was refused for a reason that a new one puts right.
func (p *Peer) Learn(header http.Header, code string) (again bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if nonce := header.Get("DPoP-Nonce"); nonce != "" {
		p.nonce, again = nonce, code == "use_dpop_nonce"
	}
	if code != "use_dpop_nonce" && code != "invalid_dpop_proof" {
		return false
	}
	// A nonce mends only the proof. Assertions and releases need the server's time.
	if date, err := http.ParseTime(header.Get("Date")); err == nil {
		if offset := date.Sub(p.now()); (offset - p.offset).Abs() > clockTolerance {
			p.offset, again = offset, true
		}
	}
	return again
}

// Origin is u's scheme, host and port in their one spelling (RFC 6454).
func Origin(u *url.URL) string {
	scheme := strings.ToLower(u.Scheme)
	host := strings.ToLower(u.Host)
	if scheme == "https" && u.Port() == "443" || scheme == "http" && u.Port() == "80" {
		host = strings.TrimSuffix(host, ":"+u.Port())
	}
	return scheme + "://" + host
}
