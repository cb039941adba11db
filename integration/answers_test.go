package integration

import (
	"encoding/base64"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

func wantHeader(t *testing.T, header http.Header, name, want string) {
	t.Helper()
	if got := header.Values(name); len(got) > 1 || header.Get(name) != want {
		t.Errorf("%s is %q, want %q", name, got, want)
	}
}

func wantNoToken(t *testing.T, r harness.Response) {
	t.Helper()
	r.WantRefusal(t, http.StatusUnauthorized, "unauthorized")
}

func wantReplayRefused(t *testing.T, r harness.Response) {
	t.Helper()
	r.WantRefusal(t, http.StatusUnauthorized, "invalid_dpop_proof", "used")
}

func wantSpent(t *testing.T, r harness.Response) {
	t.Helper()
	r.WantRefusal(t, http.StatusForbidden, "approval_spent")
}

func wantText(t *testing.T, text string, fragments ...string) {
	t.Helper()
	for _, fragment := range fragments {
		if !strings.Contains(text, fragment) {
			t.Errorf("%q is missing from:\n%s", fragment, text)
		}
	}
}

// wantWinners checks that so many answers are 200 and that the rest are this refusal.
func wantWinners(t *testing.T, answers []harness.Response, want, status int, code string) {
	t.Helper()
	winners := 0
	for _, answer := range answers {
		if answer.Status == http.StatusOK {
			winners++
		} else {
			answer.WantRefusal(t, status, code)
		}
	}
	if winners != want {
		t.Errorf("%d of %d passed, want %d", winners, len(answers), want)
	}
}

// together makes n calls at once.
func together[T any](n int, call func(i int) T) []T {
	results := make([]T, n)
	var running sync.WaitGroup
	for i := range n {
		running.Go(func() { results[i] = call(i) })
	}
	running.Wait()
	return results
}

// member returns a string from a successful JSON answer.
func member(t *testing.T, r harness.Response, name string) string {
	t.Helper()
	if r.Status/100 != 2 {
		t.Fatalf("got %d %s", r.Status, r.Body)
	}
	return jsonMember(t, r.Body, name)
}

// pendingLink wants a request to wait for approval, and returns the page for that.
func pendingLink(t *testing.T, r harness.Response) string {
	t.Helper()
	return jsonMember(t, r.WantRefusal(t, http.StatusForbidden, "approval_pending").Body, "approval_url")
}

// jsonMember returns a string from a JSON object, or nothing if it has none of that name.
func jsonMember(t *testing.T, object, name string) string {
	t.Helper()
	var members standin.Claims
	harness.Response{Body: object}.Decode(t, &members)
	value, _ := members[name].(string)
	return value
}

// jwtPart returns the header (part 0) or the claims (part 1) of a JWT.
func jwtPart(t *testing.T, jwt string, part int) string {
	t.Helper()
	text, err := base64.RawURLEncoding.DecodeString(strings.Split(jwt, ".")[part])
	harness.Check(t, err)
	return string(text)
}

func jwtMember(t *testing.T, jwt string, part int, name string) string {
	t.Helper()
	return jsonMember(t, jwtPart(t, jwt, part), name)
}
