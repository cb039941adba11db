package harness

import (
	"bytes"
	"io"
	"net"
	"net/http"
	"sync"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

// Serve runs a handler at a host and port until the test ends.
func Serve(t testing.TB, address string, handler http.Handler) {
	t.Helper()
	listener, err := net.Listen("tcp", address)
	Check(t, err)
	server := &http.Server{Handler: handler}
	go func() { _ = server.Serve(listener) }() // returns only once closed
	t.Cleanup(func() { server.Close() })
}

// NewIssuer serves a stand-in for an outside issuer.
func NewIssuer(t testing.TB) *standin.Issuer {
	t.Helper()
	address := NewAddress(t)
	issuer := standin.NewIssuer("http://" + address)
	Serve(t, address, issuer)
	return issuer
}

// Delivery is a request as the upstream received it.
type Delivery struct {
	Method, URI     string
	Header, Trailer http.Header
	Body            string
}

// Upstream is an API that records what reaches it and answers 200.
type Upstream struct {
	Address string
	// Mux takes handlers that answer otherwise. Their requests are recorded too.
	Mux *http.ServeMux

	mu         sync.Mutex
	deliveries []Delivery
}

// UpstreamAnswer is the body of an [Upstream]'s usual answer, which tells it
// from the empty 200 of a Caddy that ran no handler.
const UpstreamAnswer = "from the upstream"

// NewUpstream serves an [Upstream] until the test ends.
func NewUpstream(t testing.TB) *Upstream {
	t.Helper()
	u := &Upstream{Address: NewAddress(t), Mux: http.NewServeMux()}
	Serve(t, u.Address, u)
	return u
}

func (u *Upstream) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body) // part of a body is a delivery too
	u.mu.Lock()
	u.deliveries = append(u.deliveries, Delivery{r.Method, r.RequestURI, r.Header.Clone(), r.Trailer.Clone(), string(body)})
	u.mu.Unlock()
	if _, pattern := u.Mux.Handler(r); pattern != "" {
		r.Body = io.NopCloser(bytes.NewReader(body))
		u.Mux.ServeHTTP(w, r)
		return
	}
	_, _ = io.WriteString(w, UpstreamAnswer) // a failed write means that Caddy has gone
}

// Take returns what has arrived since the last call, and forgets it.
func (u *Upstream) Take() []Delivery {
	u.mu.Lock()
	defer u.mu.Unlock()
	taken := u.deliveries
	u.deliveries = nil
	return taken
}

// TakeOne is Take where exactly one request must have arrived.
func (u *Upstream) TakeOne(t testing.TB) Delivery {
	t.Helper()
	taken := u.Take()
	if len(taken) != 1 {
		t.Fatalf("the upstream got %d requests, want 1: %+v", len(taken), taken)
	}
	return taken[0]
}

// WantNothing is Take where no request may have arrived.
func (u *Upstream) WantNothing(t testing.TB) {
	t.Helper()
	if taken := u.Take(); len(taken) > 0 {
		t.Fatalf("the upstream got %d requests, want none; the first: %s %s", len(taken), taken[0].Method, taken[0].URI)
	}
}
