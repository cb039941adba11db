package verifier

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/jose"
)

// keyServer publishes metadata and keys; with no keys it is down.
type keyServer struct {
	keys    atomic.Pointer[KeySet]
	fetches atomic.Int32
	onFetch atomic.Pointer[func()]
}

func (s *keyServer) publish(signer *jose.Signer) { s.keys.Store(&KeySet{signer.Public()}) }

func (s *keyServer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	switch keys := s.keys.Load(); {
	case keys == nil:
		w.WriteHeader(http.StatusBadGateway)
	case r.URL.Path == "/keys":
		s.fetches.Add(1)
		if hook := s.onFetch.Load(); hook != nil {
			(*hook)()
		}
		_, _ = w.Write(keys.JWKS())
	default:
		fmt.Fprintf(w, `{"issuer":%q,"jwks_uri":%q}`, "http://"+r.Host, "http://"+r.Host+"/keys")
	}
}

func discovering(t *testing.T) (*fixture, *keyServer) {
	s := &keyServer{}
	server := httptest.NewServer(s)
	t.Cleanup(server.Close)
	return newFixture(t, func(c *Config) { c.Issuers, c.HTTPClient = []Issuer{{URL: server.URL}}, server.Client() }), s
}

func TestStartingWhileTheIssuerIsDown(t *testing.T) {
	f, s := discovering(t)
	f.unavailable(bearer(f.jwt(nil)), "key set")
	s.publish(f.issuer)
	f.wait(5 * time.Second)
	f.passes(bearer(f.jwt(nil)))
}

func TestANewKeyTakesOneFetchAndEndsTheOld(t *testing.T) {
	f, s := discovering(t)
	s.publish(f.issuer)
	old := bearer(f.jwt(nil))
	f.passes(old)
	f.issuer = newSigner("second")
	s.publish(f.issuer)
	f.passes(bearer(f.jwt(nil)))
	f.refusesToken(old, "key is unknown")
	if n := s.fetches.Load(); n != 2 {
		t.Errorf("%d fetches, want one at the start and one for the new key", n)
	}
}

func TestUnknownKeysNeverMakeGoodTokensWait(t *testing.T) {
	f, s := discovering(t)
	s.publish(f.issuer)
	known := bearer(f.jwt(nil))
	f.passes(known)

	fetching, release := make(chan struct{}), make(chan struct{})
	hold := sync.OnceFunc(func() {
		close(fetching)
		<-release
	})
	s.onFetch.Store(&hold)
	var strangers sync.WaitGroup
	var refused atomic.Int32
	for i := range 200 {
		token := must(f.issuer.Sign(jose.Header{KeyID: strconv.Itoa(i)}, f.claims(nil)))
		strangers.Go(func() {
			if _, err := f.Verify(t.Context(), bearer(token)); err != nil {
				refused.Add(1)
			}
		})
	}
	<-fetching
	f.passes(known)
	f.passes(bearer(f.jwt(members{"sub": "bob"})))
	close(release)
	strangers.Wait()
	if refused.Load() != 200 || s.fetches.Load() != 2 {
		t.Errorf("%d refusals and %d fetches, want 200 and 2", refused.Load(), s.fetches.Load())
	}
}
