package upload

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/budget"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

func TestReadReturnsAllUpToTheLimitAndClaimsItsMemory(t *testing.T) {
	const limit = 5 * firstBuffer
	for _, size := range []int{0, 1, firstBuffer, firstBuffer + 1, firstBuffer + 2, limit - 1, limit, limit + 1} {
		for _, announced := range []int{size, -1} {
			sent := strings.Repeat("0123456789", limit)[:size]
			r := httptest.NewRequest(http.MethodPost, "/", iotest.HalfReader(strings.NewReader(sent)))
			r.ContentLength = int64(announced)
			var memory budget.Budget
			claim := memory.Claim("alice")
			data, err := Read(httptest.NewRecorder(), r, limit, &claim)
			switch {
			case size > limit && errors.Is(err, ErrTooLarge):
			case size > limit || err != nil || string(data) != sent:
				t.Errorf("%d bytes announced as %d: got %d, %v", size, announced, len(data), err)
			case memory.Held() != int64(cap(data)-1):
				t.Errorf("%d bytes announced as %d: %d are claimed for %d", size, announced, memory.Held(), cap(data))
			}
		}
	}
}

// pipeListener hands out one connection, which unlike a socket runs on a test's clock.
type pipeListener chan net.Conn

func (l pipeListener) Accept() (net.Conn, error) {
	if conn, ok := <-l; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (l pipeListener) Close() error { close(l); return nil }

func (pipeListener) Addr() net.Addr { return &net.TCPAddr{} }

// serve returns the client's end of a connection to the handler.
func serve(t *testing.T, handler http.HandlerFunc) net.Conn {
	client, conn := net.Pipe()
	listener := make(pipeListener, 1)
	listener <- conn
	server := &http.Server{Handler: handler}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { server.Close() })
	return client
}

// post announces a body to a server that reads up to 1 MiB, and sends a piece of it
// at each interval. It returns the status, and when that came and the connection ended.
func post(t *testing.T, length, piece int, interval time.Duration) (status int, answered, ended time.Duration) {
	client := serve(t, func(w http.ResponseWriter, r *http.Request) {
		claim := new(budget.Budget).Claim("alice")
		if _, err := Read(w, r, 1<<20, &claim); errors.Is(err, ErrTooLarge) {
			Refuse(w, r, func(w http.ResponseWriter) { http.Error(w, "too large", http.StatusRequestEntityTooLarge) })
		} else if err != nil {
			refusal.From(err).Write(w)
		} else if time.Sleep(time.Hour); r.Context().Err() != nil {
			t.Error("the body's deadline ended a request whose body had come")
		}
	})
	go func() {
		_, err := fmt.Fprintf(client, "POST / HTTP/1.1\r\nHost: a\r\nConnection: close\r\nContent-Length: %d\r\n\r\n", length)
		for sent := 0; err == nil && sent < length; sent += piece {
			time.Sleep(interval)
			_, err = client.Write(make([]byte, piece))
		}
	}()
	start := time.Now()
	response, err := http.ReadResponse(bufio.NewReader(client), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if _, err := io.ReadAll(response.Body); err != nil {
		t.Fatal(err)
	}
	answered = time.Since(start)
	_, _ = io.Copy(io.Discard, client)
	ended = time.Since(start)
	time.Sleep(2 * time.Hour) // for the sender to notice
	return response.StatusCode, answered, ended
}

func TestABodyMustKeepItsPace(t *testing.T) {
	for name, c := range map[string]struct {
		length, piece int
		interval      time.Duration
		status        int
		answered      time.Duration
	}{
		"slow but steady":  {1 << 20, leastRate, time.Second, 200, time.Hour + 64*time.Second},
		"a byte every 5 s": {1 << 20, 1, 5 * time.Second, 408, grace},
		"a small one too":  {100, 1, 5 * time.Second, 408, grace},
		"nothing":          {100, 1, time.Hour, 408, grace},
	} {
		synctest.Test(t, func(t *testing.T) {
			status, answered, ended := post(t, c.length, c.piece, c.interval)
			if status != c.status || answered.Truncate(time.Second) != c.answered || ended > answered+time.Second {
				t.Errorf("%s: %d after %s, closed after %s", name, status, answered, ended)
			}
		})
	}
}

func TestARefusalIsSentAtOnceAndTheDrainingIsBounded(t *testing.T) {
	for name, c := range map[string]struct {
		piece           int
		interval, ended time.Duration
	}{
		"in time":  {1, time.Second, drainTime},
		"in bytes": {drainBytes / 4, time.Second, 4 * time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			status, answered, ended := post(t, 1<<30, c.piece, c.interval)
			if status != 413 || answered != 0 || ended.Truncate(time.Second) != c.ended {
				t.Errorf("%s: %d after %s, closed after %s", name, status, answered, ended)
			}
		})
	}
}

// deadlined is a connection that notes its read deadline.
type deadlined struct {
	*httptest.ResponseRecorder
	deadline time.Time
}

func (d *deadlined) SetReadDeadline(deadline time.Time) error {
	d.deadline = deadline
	return nil
}

func TestARefusedShortBodyIsNotAwaitedWithoutEnd(t *testing.T) {
	for body, bounded := range map[string]bool{"{}": true, "": false} {
		w := &deadlined{ResponseRecorder: httptest.NewRecorder()}
		Refuse(w, httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body)), func(w http.ResponseWriter) { w.WriteHeader(http.StatusForbidden) })
		if w.Code != http.StatusForbidden || w.deadline.IsZero() == bounded {
			t.Errorf("body %q: status %d, deadline %v", body, w.Code, w.deadline)
		}
	}
}

// In full duplex, net/http would keep the connection and take the rest of the body for a request.
func TestAnOverdueBodyEndsItsConnection(t *testing.T) {
	for major, want := range map[int]string{1: "close", 2: ""} {
		synctest.Test(t, func(t *testing.T) {
			from, to := io.Pipe()
			time.AfterFunc(2*grace, func() { to.Close() })
			r, w, claim := httptest.NewRequest(http.MethodPost, "/", from), httptest.NewRecorder(), new(budget.Budget).Claim("alice")
			r.ProtoMajor = major
			_, err := Read(w, r, 100, &claim)
			if got := w.Header().Get("Connection"); refusal.From(err).Status != http.StatusRequestTimeout || got != want {
				t.Errorf("HTTP/%d: got %v and Connection: %s", major, err, got)
			}
		})
	}
}

// refuseLate sends the head of a POST to a server that refuses everything. After the stall come its
// body, which reads as a request, and a true request. It returns the paths served, and the answers.
func refuseLate(t *testing.T, head string, stall time.Duration, fullDuplex bool) (served, answers string) {
	const rest = "GET /inside HTTP/1.1\r\nHost: a\r\n\r\n"
	client := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if served += r.URL.Path; fullDuplex {
			_ = http.NewResponseController(w).EnableFullDuplex()
		}
		Refuse(w, r, func(w http.ResponseWriter) { w.WriteHeader(http.StatusForbidden) })
	})
	go func() {
		fmt.Fprintf(client, "%s\r\nHost: a\r\nContent-Length: %d\r\n\r\n", head, len(rest))
		time.Sleep(stall)
		fmt.Fprint(client, rest+"GET /next HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n")
	}()
	all, _ := io.ReadAll(client)
	time.Sleep(time.Hour) // for the sender to notice
	return served, string(all)
}

func TestTheRestOfARefusedBodyIsNeverTakenForARequest(t *testing.T) {
	for _, fullDuplex := range []bool{false, true} {
		for stall, want := range map[time.Duration]string{0: "/refused/next", 2 * drainTime: "/refused"} {
			synctest.Test(t, func(t *testing.T) {
				served, answers := refuseLate(t, "POST /refused HTTP/1.1", stall, fullDuplex)
				if served != want || !strings.HasPrefix(answers, "HTTP/1.1 403") {
					t.Errorf("full duplex %v, stalled for %s: served %s, and answered %q", fullDuplex, stall, served, answers)
				}
			})
		}
	}
}

func TestARefusalEndsTheConnectionOfASenderThatExpectsToBeAsked(t *testing.T) {
	for _, version := range []string{"HTTP/1.0", "HTTP/1.1"} {
		for _, fullDuplex := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				head := "POST /refused " + version + "\r\nConnection: keep-alive\r\nExpect: 100-continue"
				served, answers := refuseLate(t, head, 2*drainTime, fullDuplex)
				if served != "/refused" || !strings.HasPrefix(answers, version+" 403") {
					t.Errorf("%s, full duplex %v: served %s, and answered %q", version, fullDuplex, served, answers)
				}
			})
		}
	}
}
