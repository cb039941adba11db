package standin

import (
	"crypto/rand"
	"maps"
	"net/http"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
)

// What the issuer's tokens say unless a test says otherwise, and the
// credentials that its introspection endpoint takes.
const (
	Audience            = "shop"
	Subject             = "alice-at-shop"
	Client              = "assistant"
	IntrospectionID     = "gate"
	IntrospectionSecret = "introspection-secret-of-the-gate"
)

// Issuer serves metadata, keys and introspection, and signs whatever it is told to.
type Issuer struct {
	URL string

	mu         sync.Mutex
	keys       []*Key
	live       map[string]Claims
	keyFetches int
}

// NewIssuer makes an issuer that the caller will serve at url.
func NewIssuer(url string) *Issuer {
	return &Issuer{URL: url, keys: []*Key{NewKey()}, live: map[string]Claims{}}
}

// Token returns a JWT access token that is bound to key, unless that is nil.
// Members of extra replace the usual claims.
func (i *Issuer) Token(key *Key, extra Claims) string {
	i.mu.Lock()
	defer i.mu.Unlock()
	claims, signer := i.claims(key, extra), i.keys[len(i.keys)-1]
	token := signer.Sign(Claims{"typ": "at+jwt", "kid": signer.Thumbprint()}, claims)
	i.live[token] = claims
	return token
}

// OpaqueToken is like Token, but only introspection tells its claims.
func (i *Issuer) OpaqueToken(key *Key, extra Claims) string {
	i.mu.Lock()
	defer i.mu.Unlock()
	token := rand.Text()
	i.live[token] = i.claims(key, extra)
	return token
}

func (i *Issuer) claims(key *Key, extra Claims) Claims {
	now := time.Now()
	claims := Claims{
		"iss": i.URL, "aud": Audience, "sub": Subject, "client_id": Client,
		"jti": rand.Text(), "iat": now.Unix(), "exp": now.Add(time.Hour).Unix(),
	}
	if key != nil {
		claims["cnf"] = Claims{"jkt": key.Thumbprint()}
	}
	maps.Copy(claims, extra)
	return claims
}

// Rotate signs from now on with a new key, published beside the old ones.
func (i *Issuer) Rotate() {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.keys = append(i.keys, NewKey())
}

// KeyFetches counts the requests for the key set.
func (i *Issuer) KeyFetches() int {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.keyFetches
}

func (i *Issuer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	i.mu.Lock()
	defer i.mu.Unlock()
	switch r.URL.Path {
	case "/.well-known/openid-configuration", "/.well-known/oauth-authorization-server":
		writeJSON(w, Claims{"issuer": i.URL, "jwks_uri": i.URL + "/keys", "introspection_endpoint": i.URL + "/introspect"})
	case "/keys":
		i.serveKeys(w)
	case "/introspect":
		i.serveIntrospection(w, r)
	default:
		http.NotFound(w, r)
	}
}

func (i *Issuer) serveKeys(w http.ResponseWriter) {
	i.keyFetches++
	var keys []Claims
	for _, k := range i.keys {
		keys = append(keys, Claims{"kty": "EC", "crv": "P-256", "x": k.x, "y": k.y, "kid": k.Thumbprint()})
	}
	writeJSON(w, Claims{"keys": keys})
}

func (i *Issuer) serveIntrospection(w http.ResponseWriter, r *http.Request) {
	if id, secret, _ := r.BasicAuth(); id != IntrospectionID || secret != IntrospectionSecret {
		w.WriteHeader(http.StatusUnauthorized)
		return
	}
	claims, active := i.live[r.PostFormValue("token")]
	answer := Claims{"active": active}
	maps.Copy(answer, claims)
	writeJSON(w, answer)
}

func writeJSON(w http.ResponseWriter, value Claims) {
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(must(json.Marshal(value))) // a failed write means that the caller has gone
}
