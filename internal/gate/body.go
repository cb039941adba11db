package gate

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"strconv"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// body reads a request's content at most once, for digest and rules alike. One
// that nobody asks for stays unread and is streamed to the upstream.
type body struct {
	request *http.Request
	limit   int64

	read bool
	data []byte
	err  error
}

// bytes returns the content as it was sent.
func (b *body) bytes() ([]byte, error) {
	// What follows the headers of a CONNECT is the tunnel, not content.
	if !b.read && b.request.Body != nil && b.request.Method != http.MethodConnect {
		b.read = true
		b.data, b.err = readCapped(b.request, b.limit)
	}
	return b.data, b.err
}

func readCapped(r *http.Request, limit int64) ([]byte, error) {
	if r.ContentLength > limit {
		return nil, tooLarge("max_body", limit)
	}
	data, err := readAll(io.LimitReader(r.Body, limit+1), r.ContentLength)
	if capped, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return nil, tooLarge("the server's limit", capped.Limit)
	}
	if err != nil {
		return nil, refusal.New(http.StatusBadRequest, "invalid_request", "the body was cut short or came too slowly")
	}
	if int64(len(data)) > limit {
		return nil, tooLarge("max_body", limit)
	}
	return data, nil
}

// readAll takes a small body in one piece. A large one gets its memory as it
// arrives, since announcing a length costs the caller nothing.
func readAll(r io.Reader, announced int64) ([]byte, error) {
	if announced <= 0 || announced > 16<<10 {
		return io.ReadAll(r)
	}
	buffer := bytes.NewBuffer(make([]byte, 0, announced+bytes.MinRead))
	_, err := buffer.ReadFrom(r)
	return buffer.Bytes(), err
}

func tooLarge(name refusal.Loggable, limit int64) error {
	return refusal.New(http.StatusRequestEntityTooLarge, "invalid_request", "the body is larger than %s of %d bytes", name, limit)
}

// restore gives the outgoing request the very bytes that were checked, or else
// the unread stream. GetBody stays unset, lest a transport resend the request.
func (b *body) restore(out *http.Request) {
	if !b.read {
		filterTrailers(out)
		return
	}
	out.Body, out.ContentLength = http.NoBody, int64(len(b.data))
	out.TransferEncoding, out.Trailer = nil, nil // no check has seen the trailers
	if len(b.data) > 0 {
		out.Body = io.NopCloser(bytes.NewReader(b.data))
		out.Header.Set("Content-Length", strconv.Itoa(len(b.data)))
	}
}

// filterTrailers lets through the trailers that the client announced, except
// for those that it may not send as headers either, and those that restate a header:
// a rule may have checked that, and some servers merge the two.
func filterTrailers(out *http.Request) {
	if out.Trailer == nil {
		return
	}
	allowed := http.Header{}
	for name := range out.Trailer {
		if out.Header[name] == nil && !isIdentityHeader(name) && !isCredentialHeader(name) && !isPathOverride(name) {
			allowed[name] = nil
		}
	}
	out.Body = &trailerCopier{ReadCloser: out.Body, from: out.Trailer, to: allowed}
	out.Trailer = allowed
}

// trailerCopier fills in the trailers named in to, whose values come after the body.
type trailerCopier struct {
	io.ReadCloser
	from, to http.Header
}

func (t *trailerCopier) Read(p []byte) (int, error) {
	n, err := t.ReadCloser.Read(p)
	if errors.Is(err, io.EOF) {
		for name := range t.to {
			t.to[name] = t.from[name]
		}
	}
	return n, err
}
