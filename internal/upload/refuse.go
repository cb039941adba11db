package upload

import (
	"bytes"
	"io"
	"net/http"
	"strconv"
	"time"
)

const (
	// serverDrains is how much of an unread body net/http takes by itself.
	serverDrains = 256 << 10

	// These bound what a refused caller can make us read and drop.
	drainBytes = 32 << 20
	drainTime  = 10 * time.Second
)

// Refuse sends what answer writes, to a client that may still be sending r's body.
// Over HTTP/1, closing on unread data resets the connection, and a client that
// reads only once it has sent everything never sees why. So the answer goes out at
// once, and then a bounded part of the rest is read and dropped.
func Refuse(w http.ResponseWriter, r *http.Request, answer func(http.ResponseWriter)) {
	control := http.NewResponseController(w)
	short := r.ContentLength >= 0 && r.ContentLength < serverDrains
	if r.ProtoMajor == 1 && short && r.ContentLength > 0 {
		skipShortBody(w, r)
	}
	if r.ProtoMajor != 1 || short || control.EnableFullDuplex() != nil {
		answer(w)
		return
	}
	// With its length stated, the answer is whole before the handler returns.
	whole := &heldAnswer{ResponseWriter: w, status: http.StatusOK}
	answer(whole)
	w.Header().Set("Content-Length", strconv.Itoa(whole.body.Len()))
	w.Header().Set("Connection", "close") // what is left unread must not pass for a request
	w.WriteHeader(whole.status)
	if _, err := whole.body.WriteTo(w); err != nil || control.Flush() != nil {
		return // the caller has gone
	}
	if control.SetReadDeadline(time.Now().Add(drainTime)) == nil {
		_, _ = io.CopyN(io.Discard, r.Body, drainBytes) // however it ends, the connection closes
	}
}

// skipShortBody keeps the connection only if the body ends in time. By itself the server would
// wait without end, and in full duplex take what comes after a deadline for a new request.
func skipShortBody(w http.ResponseWriter, r *http.Request) {
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(drainTime)) // without one, the server's own holds
	// A sender that expects to be asked may never send it.
	notWorthWaiting := r.Header.Get("Expect") != "" || w.Header().Get("Connection") == "close"
	if notWorthWaiting || r.Body.Close() != nil { // closing reads and drops the rest
		w.Header().Set("Connection", "close")
	}
}

type heldAnswer struct {
	http.ResponseWriter
	status int
	body   bytes.Buffer
}

func (a *heldAnswer) WriteHeader(status int) { a.status = status }

func (a *heldAnswer) Write(p []byte) (int, error) { return a.body.Write(p) }
