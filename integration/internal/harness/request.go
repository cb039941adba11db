package harness

import (
	"encoding/base64"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
)

// Client follows no redirect, asks for no compression and never sends a request
// twice, which Go does unasked when a kept connection turns out to be closed.
var Client = &http.Client{
	Transport:     &http.Transport{DisableKeepAlives: true, DisableCompression: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	Timeout:       Patience,
}

// Request is a request that can be sent any number of times.
type Request struct {
	Method string            `json:"method"`
	URL    string            `json:"url"`
	Header map[string]string `json:"headers"`
	Body   string            `json:"body,omitzero"`
}

// Get is a GET with no credentials.
func Get(url string) Request { return Request{Method: http.MethodGet, URL: url} }

// PostForm is a form POST with no credentials, of names and values in turn.
func PostForm(target string, fields ...string) Request {
	return postValues(target, url.Values{}, fields)
}

func postValues(target string, form url.Values, fields []string) Request {
	for pair := range slices.Chunk(fields, 2) {
		form.Set(pair[0], pair[1])
	}
	return Request{Method: http.MethodPost, URL: target, Body: form.Encode()}.With("Content-Type", "application/x-www-form-urlencoded")
}

// PostJSON is a POST of JSON with no credentials.
func PostJSON(url, body string) Request {
	return Request{Method: http.MethodPost, URL: url, Body: body}.With("Content-Type", "application/json")
}

// With returns a copy with a header set, which is sent spelled as given.
func (r Request) With(name, value string) Request {
	header := map[string]string{name: value}
	for other, value := range r.Header {
		if !strings.EqualFold(other, name) {
			header[other] = value
		}
	}
	r.Header = header
	return r
}

// WithBasic returns a copy with Basic authentication.
func (r Request) WithBasic(name, secret string) Request {
	return r.With("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(name+":"+secret)))
}

// To returns a copy that goes to another URL with the same headers and proof.
func (r Request) To(url string) Request {
	r.URL = url
	return r
}

// Build returns the request for a test that needs more control than Send gives.
func (r Request) Build(t testing.TB) *http.Request {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), r.Method, r.URL, strings.NewReader(r.Body))
	Check(t, err)
	for name, value := range r.Header {
		if key := http.CanonicalHeaderKey(name); key == "Content-Length" || key == "User-Agent" || key == "Connection" {
			name = key // net/http looks for these under their usual spelling
		}
		req.Header[name] = []string{value}
	}
	req.Host = r.Header["Host"]
	return req
}

// Send sends the request and reads the whole answer.
func (r Request) Send(t testing.TB) Response {
	t.Helper()
	return Do(t, Client, r.Build(t))
}

// Do sends any request and reads the whole answer.
func Do(t testing.TB, client *http.Client, req *http.Request) Response {
	t.Helper()
	resp, err := client.Do(req)
	Check(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	Check(t, err)
	return Response{Status: resp.StatusCode, Header: resp.Header, Body: string(body)}
}

// Response is an answer, read to its end.
type Response struct {
	Status int
	Header http.Header
	Body   string
}

// Decode reads a JSON body into value.
func (r Response) Decode(t testing.TB, value any) {
	t.Helper()
	if err := json.Unmarshal([]byte(r.Body), value); err != nil {
		t.Fatalf("got %d %q: %v", r.Status, r.Body, err)
	}
}

// WantStatus ends the test on any other status.
func (r Response) WantStatus(t testing.TB, status int) Response {
	t.Helper()
	if r.Status != status {
		t.Fatalf("got %d %s, want %d", r.Status, r.Body, status)
	}
	return r
}

// WantOK ends the test unless the answer is an [Upstream]'s usual one.
func (r Response) WantOK(t testing.TB) Response {
	t.Helper()
	if r.Status != http.StatusOK || r.Body != UpstreamAnswer {
		t.Fatalf("got %d %q, want the upstream's answer", r.Status, r.Body)
	}
	return r
}

// WantRefusal ends the test unless the answer has this status and error code,
// and a description that holds every fragment.
func (r Response) WantRefusal(t testing.TB, status int, code string, fragments ...string) Response {
	t.Helper()
	var refusal struct {
		Code        string `json:"error"`
		Description string `json:"error_description"`
	}
	err := json.Unmarshal([]byte(r.Body), &refusal)
	if err != nil || r.Status != status || refusal.Code != code || !containsAll(refusal.Description, fragments) {
		t.Fatalf("got %d %s\nwant %d %s, mentioning %q", r.Status, r.Body, status, code, fragments)
	}
	return r
}
