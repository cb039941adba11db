package harness

import (
	"context"
	"net"
	"net/http"
	"net/http/httputil"
	"sync"
	"sync/atomic"
	"testing"
)

// Balancer hands each request to the next of its nodes, with its Host unchanged.
// It sends none twice, and answers 502 for a node that is down.
type Balancer struct {
	Origin string

	nodes atomic.Pointer[[]string]
	turn  atomic.Uint64
}

// NewBalancer serves in front of these hosts and ports until the test ends.
func NewBalancer(t testing.TB, nodes ...string) *Balancer {
	t.Helper()
	address := NewAddress(t)
	b := &Balancer{Origin: "http://" + address}
	b.Use(nodes...)
	Serve(t, address, &httputil.ReverseProxy{
		Transport: Client.Transport,
		Rewrite: func(r *httputil.ProxyRequest) {
			nodes := *b.nodes.Load()
			r.Out.URL.Scheme, r.Out.URL.Host = "http", nodes[b.turn.Add(1)%uint64(len(nodes))]
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			http.Error(w, err.Error(), http.StatusBadGateway)
		},
	})
	return b
}

// Use replaces the nodes.
func (b *Balancer) Use(nodes ...string) { b.nodes.Store(&nodes) }

// Link is a stretch of network to a server, which can go silent without closing anything.
type Link struct {
	Address string

	target  atomic.Pointer[string]
	flowing sync.RWMutex
}

// NewLink passes connections on to a host and port until the test ends.
func NewLink(t testing.TB, target string) *Link {
	t.Helper()
	l := &Link{Address: NewAddress(t)}
	l.Redirect(target)
	listener, err := net.Listen("tcp", l.Address)
	Check(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", *l.target.Load())
			if err != nil {
				near.Close()
				continue
			}
			go l.carry(near, far)
			go l.carry(far, near)
		}
	}()
	return l
}

// Redirect sends new connections to another host and port, as a changed DNS name would. Open ones stay.
func (l *Link) Redirect(target string) { l.target.Store(&target) }

func (l *Link) carry(from, to net.Conn) {
	defer to.Close()
	buffer := make([]byte, 32<<10)
	for {
		n, readErr := from.Read(buffer)
		l.flowing.RLock()
		_, writeErr := to.Write(buffer[:n])
		l.flowing.RUnlock()
		if readErr != nil || writeErr != nil {
			return
		}
	}
}

// Hang holds back every byte until resume is called or the test ends.
func (l *Link) Hang(t testing.TB) (resume func()) {
	l.flowing.Lock()
	resume = sync.OnceFunc(l.flowing.Unlock)
	context.AfterFunc(t.Context(), resume)
	return resume
}
