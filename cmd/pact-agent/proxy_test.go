package main

import (
	"bufio"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/agent"
	"github.com/caddy-pact/caddy-pact/cmd/pact-agent/internal/localproxy"
	"github.com/caddy-pact/caddy-pact/internal/testkit/pacttest"
	"github.com/caddy-pact/caddy-pact/internal/testkit/saved"
)

const sesame = "0123456789abcdef"

func startProxy(t *testing.T, api string, transport http.RoundTripper) string {
	handler, err := localproxy.New(localproxy.Config{URL: api, Secret: sesame, Transport: transport})
	must(t, err)
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

// ask sends a request as written, and checks that the answer, with its head, holds each fragment.
func ask(t *testing.T, address, line, headers, body string, fragments ...string) string {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	must(t, err)
	defer conn.Close()
	fmt.Fprintf(conn, "%s HTTP/1.1\r\n%sConnection: close\r\nContent-Length: %d\r\n\r\n%s", line, headers, len(body), body)
	answer, err := io.ReadAll(conn)
	must(t, err)
	for _, fragment := range fragments {
		if !strings.Contains(string(answer), fragment) {
			t.Errorf("%s with %q: the answer lacks %q:\n%s", line, headers, fragment, answer)
		}
	}
	return string(answer)
}

const (
	local  = "Host: localhost\r\n"
	bearer = "Authorization: Bearer " + sesame + "\r\n"
	honest = local + bearer
)

func TestOnlyLocalProgramsWithTheSecretPass(t *testing.T) {
	reached := make(chan string, 30)
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		reached <- fmt.Sprint(r.Host, r.RequestURI, " ", r.Header)
		w.Header().Set("Access-Control-Allow-Origin", "*")
		w.Header().Set("Location", r.URL.Query().Get("to"))
	}))
	defer api.Close()
	proxy, host := startProxy(t, api.URL+"/v1", http.DefaultTransport), api.Listener.Addr().String()
	for _, c := range []struct{ line, headers, status, code string }{
		{"GET /a", local, "401", "invalid_proxy_secret"},
		{"GET /a", local + "Authorization: Bearer " + sesame[1:] + "\r\n", "401", "invalid_proxy_secret"},
		{"GET /a", local + "Authorization: Basic " + sesame + "\r\n", "401", "invalid_proxy_secret"},
		{"GET /a", honest + "Origin: null\r\n", "403", "browser_refused"},
		{"OPTIONS /a", local + "Origin: http://localhost\r\nAccess-Control-Request-Method: GET\r\n", "403", "browser_refused"},
		{"GET /a", honest + "Sec-Fetch-Site: same-origin\r\n", "403", "browser_refused"},
		{"GET /a", bearer + "Host: rebound.test\r\n", "403", "host_refused"},
		{"GET /a", bearer + "Host: 127.0.0.1.rebound.test\r\n", "403", "host_refused"},
		{"GET " + api.URL + "/a", honest, "400", "no forward proxy"},
		{"CONNECT " + host, honest, "400", "no forward proxy"},
		{"GET /a/%2e%2e/%2e%2e/b", honest, "400", ".. segment"},
		{"GET /a?key=" + sesame, honest, "400", "holds the proxy's secret"},
	} {
		if answer := ask(t, proxy, c.line, c.headers, "", "HTTP/1.1 "+c.status, c.code); strings.Contains(answer, "Access-Control") || len(reached) > 0 {
			t.Fatalf("%v got through: %s", c, answer)
		}
	}
	for line, want := range map[string]string{"GET /a%2Fb?x=1;y": "/v1/a%2Fb?x=1;y", "GET /": "/v1", "GET //other.test/a": "/v1//other.test/a"} {
		answer := ask(t, proxy, line, honest+"Sec-Fetch-Mode: cors\r\nPact-Message: hi\r\nX-Api-Key: "+sesame+"\r\n", "", "200 OK")
		got := <-reached
		if !strings.HasPrefix(got, host+want+" ") || strings.Contains(got, sesame) || strings.Contains(got, "Pact-") || strings.Contains(answer, "Access-Control") {
			t.Errorf("%s: the API got %s, and the caller %s", line, got, answer)
		}
	}
	ask(t, proxy, "GET /a?to=/v1/b", honest, "", "Location: /b\r\n")
	ask(t, proxy, "GET /a?to=/v1", honest, "", "Location: /\r\n")
	ask(t, proxy, "GET /a?to=/v1%3Fpage=2", honest, "", "Location: /?page=2\r\n")
	ask(t, proxy, "GET /a?to=/v10", honest, "", "Location: "+api.URL+"/v10\r\n")
	ask(t, proxy, "GET /a?to=/v2/b", honest, "", "Location: "+api.URL+"/v2/b\r\n")
	ask(t, proxy, "GET /a?to=/v1//other.test", honest, "", "Location: "+api.URL+"/v1//other.test\r\n")
	api.Close()
	ask(t, proxy, "GET /a", honest, "", "502", "bad_gateway")
}

func TestRefusalsReachTheAgentUnpacked(t *testing.T) {
	const refusal = `{"error":"insufficient_authorization_details"}`
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Encoding", "gzip")
		w.WriteHeader(http.StatusForbidden)
		packed := gzip.NewWriter(w)
		_, _ = io.WriteString(packed, refusal)
		packed.Close()
	}))
	defer api.Close()
	answer := ask(t, startProxy(t, api.URL, http.DefaultTransport), "GET /", honest+"Accept-Encoding: gzip, zstd\r\n", "", refusal)
	if strings.Contains(answer, "Content-Encoding") {
		t.Errorf("got %q", answer)
	}
}

func TestApprovalsAndTheirFailures(t *testing.T) {
	t.Parallel()
	w := startWorld(t, pacttest.Options{})
	alice := w.Browser("alice")
	answers, pages := make(chan func(context.Context, string) (string, error), 1), make(chan string, 3)
	a, err := agent.New(agent.Config{Home: t.TempDir(), Now: w.Now, After: w.After, OnPrompt: func(p agent.Prompt) {
		if len(answers) > 0 {
			page, err := (<-answers)(t.Context(), p.URL)
			pages <- fmt.Sprint(page, err)
		}
	}})
	must(t, err)
	proxy := startProxy(t, w.Shop.URL, a)
	buy := func(fragments ...string) {
		t.Helper()
		ask(t, proxy, "POST /orders", honest+"Content-Type: application/json\r\nPact-Message: A gift\r\n", pacttest.Order("80"), fragments...)
	}
	buy("403", `"error":"login_required"`, "pact-agent login "+w.Shop.URL)
	answers <- alice.Approve
	_, err = a.Login(t.Context(), agent.LoginOptions{URL: w.Shop.URL})
	must(t, err)
	<-pages
	answers <- alice.Approve
	buy("200 OK")
	if page := <-pages; !strings.Contains(page, "A gift") {
		t.Errorf("the person saw %s", page)
	}
	answers <- alice.Deny
	buy("403", `"error":"access_denied"`)
	buy("403", `"error":"approval_timed_out"`)
	ask(t, proxy, "DELETE /orders", honest, "", "403", "no_matching_rule")
	if got := w.Shop.Deliveries(); len(got) != 1 || got[0].Body != pacttest.Order("80") {
		t.Errorf("delivered %v", got)
	}

	handler, err := localproxy.New(localproxy.Config{URL: w.Shop.URL, Secret: sesame, Transport: a})
	must(t, err)
	huge, answer := httptest.NewRequest(http.MethodPost, "/orders", strings.NewReader(strings.Repeat("x", 32<<20+1))), httptest.NewRecorder()
	huge.Host, huge.Header = "localhost", http.Header{"Authorization": {"Bearer " + sesame}}
	if handler.ServeHTTP(answer, huge); answer.Code != http.StatusRequestEntityTooLarge {
		t.Errorf("a huge body got %d %s", answer.Code, answer.Body)
	}
}

func TestAnswersAreStreamed(t *testing.T) {
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Length", "100")
		fmt.Fprintln(w, "first")
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	}))
	t.Cleanup(api.Close)
	request, err := http.NewRequest(http.MethodGet, "http://"+startProxy(t, api.URL, http.DefaultTransport), nil)
	must(t, err)
	request.Header.Set("Authorization", "Bearer "+sesame)
	response, err := (&http.Client{Timeout: 10 * time.Second}).Do(request)
	must(t, err)
	defer response.Body.Close()
	if line, err := bufio.NewReader(response.Body).ReadString('\n'); line != "first\n" {
		t.Errorf("read %q, %v", line, err)
	}
}

func wantError(t *testing.T, err error, reason string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), reason) {
		t.Errorf("got %v, want %q", err, reason)
	}
}

func TestTheProxyRefusesBadConfigurations(t *testing.T) {
	for reason, cfg := range map[string]localproxy.Config{
		"must use https": {URL: "http://api.test", Secret: sesame},
		"query":          {URL: "https://api.test?a=b", Secret: sesame},
		"at least 16":    {URL: "https://api.test", Secret: sesame[1:]},
		"no spaces":      {URL: "https://api.test", Secret: sesame + " x"},
	} {
		_, err := localproxy.New(cfg)
		wantError(t, err, reason)
	}
	for _, address := range []string{":0", "0.0.0.0:0", "[::]:0", "api.test:0", "127.0.0.1"} {
		_, err := localproxy.Listen(address)
		wantError(t, err, "expected a loopback address")
	}
	_, err := localproxy.Listen("unix:@abstract")
	wantError(t, err, "needs a path")
	listener, err := localproxy.Listen("localhost:0")
	must(t, err)
	listener.Close()
}

func wantPrivate(t *testing.T, path string) {
	t.Helper()
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("%s: %v, %v", path, info, err)
	}
}

func TestTheProxysFilesArePrivate(t *testing.T) {
	socket, file := filepath.Join(t.TempDir(), "s"), filepath.Join(t.TempDir(), "secret")
	listener, err := localproxy.Listen("unix:" + socket)
	must(t, err)
	wantPrivate(t, socket)
	_, err = localproxy.Listen("unix:" + socket)
	wantError(t, err, "in use")
	listener.(*net.UnixListener).SetUnlinkOnClose(false) // as after a crash
	listener.Close()
	listener, err = localproxy.Listen("unix:" + socket)
	must(t, err)
	listener.Close()

	made, err := localproxy.SecretFile(file)
	must(t, err)
	wantPrivate(t, file)
	_, err = localproxy.Listen("unix:" + file)
	wantError(t, err, "in use")
	if read, err := localproxy.SecretFile(file); err != nil || read != made || len(made) < 16 {
		t.Errorf("made %q, read %q, %v", made, read, err)
	}
	must(t, os.Chmod(file, 0o640))
	_, err = localproxy.SecretFile(file)
	wantError(t, err, "chmod 600")
}

func TestTheSecretIsReadHoweverSaved(t *testing.T) {
	saved.Each(t, "0123456789abcdef", func(t *testing.T, file string) {
		if got, err := localproxy.SecretFile(file); got != "0123456789abcdef" || err != nil {
			t.Errorf("got %q, %v", got, err)
		}
	})
}
