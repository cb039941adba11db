package secret_test

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/internal/secret"
)

func newRoot(t testing.TB, fill string) *secret.Root {
	root, err := secret.New([]byte(strings.Repeat(fill, 32)))
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func TestShortSecretIsRefusedUnquoted(t *testing.T) {
	_, err := secret.New([]byte(strings.Repeat("z", 31)))
	if err == nil || !strings.Contains(err.Error(), "32 bytes") || strings.Contains(err.Error(), "zzz") {
		t.Errorf("New = %v", err)
	}
}

// Stored data depends on these values. Key and MAC were computed with Python's
// hmac module, and the sealed value with Node's crypto module.
func TestFormatsAreStable(t *testing.T) {
	root := newRoot(t, "a")
	if got := hex.EncodeToString(root.Key("session")); got != "58ab05286803abc19be33b1d3330baf9d3c5b6979fd8ca2daf96be1a46d5f9a3" {
		t.Errorf("Key = %s", got)
	}
	if got := hex.EncodeToString(root.MAC("consent", "alice", "shop")); got != "191143af69551bd1f130da8e5aa0bfc77a645ed7082b7a467beca014f9063310" {
		t.Errorf("MAC = %s", got)
	}
	sealed, _ := hex.DecodeString("01070707070707070707070707e1e8b16c85f9a7746703b88ceeeb07e9208fe6d624")
	if got, err := root.Open("row", sealed); err != nil || string(got) != "hello" {
		t.Errorf("Open = %q, %v", got, err)
	}
	// RFC 7636 appendix B hashes in the same way.
	if got := secret.Hash("dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"); got != "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM" {
		t.Errorf("Hash = %s", got)
	}
}

func TestNoTwoInputsShareAnOutput(t *testing.T) {
	a, b := newRoot(t, "a"), newRoot(t, "b")
	seen := map[string]int{}
	for i, output := range [][]byte{
		a.Key("p"), a.Key("q"), b.Key("p"),
		a.MAC("p"), a.MAC("p", ""), a.MAC("p", "", ""), a.MAC("p", "ab"), a.MAC("p", "a", "b"), a.MAC("p", "ab", ""),
		a.MAC("pa", "b"), a.MAC("q", "ab"), b.MAC("p", "ab"),
		a.Seal("p", nil), a.Seal("p", nil),
	} {
		if j, repeated := seen[string(output)]; repeated {
			t.Errorf("outputs %d and %d are equal", j, i)
		}
		seen[string(output)] = i
	}
}

func TestOpenRefusesAnyChange(t *testing.T) {
	root := newRoot(t, "a")
	sealed := root.Seal("row", []byte("hello"))
	if got, err := root.Open("row", sealed); err != nil || string(got) != "hello" || bytes.Contains(sealed, got) {
		t.Fatalf("Open = %q, %v", got, err)
	}
	refuses := func(what string, root *secret.Root, context string, sealed []byte) {
		if _, err := root.Open(context, sealed); !errors.Is(err, secret.ErrCannotOpen) {
			t.Errorf("%s gave %v", what, err)
		}
	}
	refuses("another secret", newRoot(t, "b"), "row", sealed)
	refuses("another context", root, "other row", sealed)
	for i := range sealed {
		changed := bytes.Clone(sealed)
		changed[i] ^= 1
		refuses("a changed bit", root, "row", changed)
		refuses("a prefix", root, "row", sealed[:i])
	}
}

func TestRandomAndEqual(t *testing.T) {
	token := secret.Random()
	if raw, err := base64.RawURLEncoding.DecodeString(token); err != nil || len(raw) != 32 {
		t.Errorf("Random = %q", token)
	}
	if !secret.Equal(token, strings.Clone(token)) {
		t.Error("a token differs from itself")
	}
	for _, other := range []string{secret.Random(), token[1:], token + "A", ""} {
		if secret.Equal(token, other) {
			t.Errorf("%q equals %q", token, other)
		}
	}
}

func FuzzOpen(f *testing.F) {
	root := newRoot(f, "a")
	f.Add(root.Seal("row", []byte("hello")))
	f.Add([]byte{1})
	f.Fuzz(func(t *testing.T, sealed []byte) {
		if got, err := root.Open("row", sealed); err == nil && string(got) != "hello" {
			t.Errorf("opened %q, which was never sealed", got)
		}
	})
}
