package narrowing

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"pgregory.net/rapid"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

func TestMain(m *testing.M) {
	// A seed on the command line still wins.
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

var secret = []byte("0123456789abcdef0123456789abcdef")

func TestPairwiseAgreesWithOpenSSL(t *testing.T) {
	// printf shop.session-1 | openssl dgst -sha256 -hmac "$secret" -binary | basenc --base64url
	if got := Pairwise(secret, "shop", "session-1"); got != "ivlGeRUdHIi4ZZCZje6aJAvN27THSkpu5ZbEbH9uz2g" {
		t.Errorf("got %s", got)
	}
}

func TestAProjectedChainPassesOnlyForItsOwnSector(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sectors := rapid.SliceOfNDistinct(rapid.StringMatching(`[ab.]{1,4}`), 2, 2, rapid.ID).Draw(t, "sectors")
		lineage := rapid.SliceOfN(rapid.StringMatching(`[ab]{1,3}`), 1, 5).Draw(t, "lineage")
		ours, theirs := ProjectChain(secret, sectors[0], lineage), ProjectChain(secret, sectors[1], lineage)
		if slices.ContainsFunc(ours, func(name string) bool { return slices.Contains(theirs, name) || slices.Contains(lineage, name) }) {
			t.Fatalf("%q shares a name with %q", ours, theirs)
		}
		depth := len(lineage) - 1
		token := &Claims{Actor: &claims.Actor{Subject: Pairwise(secret, sectors[0], lineage[depth])}, Delegation: &claims.Delegation{Depth: depth, Chain: ours}}
		if err := errors.Join(CheckActor(token, token), CheckDepth(token, depth)); err != nil || CheckDepth(token, depth-1) == nil {
			t.Fatalf("at depth %d: %v", depth, err)
		}
		if token.Delegation.Chain = theirs; CheckActor(token, nil) == nil {
			t.Fatal("a chain copied from another sector passed")
		}
	})
}

func TestSubsetsAgreeWithCounting(t *testing.T) {
	spellings := []string{`{"type":"t","n":%d}`, `{ "n":%d.0, "type":"\u0074" }`}
	rapid.Check(t, func(t *rapid.T) {
		var counts [2][4]int
		var scopes [2][]string
		var details [2][]jsontext.Value
		for side := range 2 {
			for _, n := range rapid.SliceOfN(rapid.IntRange(0, 3), 0, 3+3*side).Draw(t, "members") {
				counts[side][n]++
				scopes[side] = append(scopes[side], fmt.Sprint(n))
				details[side] = append(details[side], fmt.Appendf(nil, rapid.SampledFrom(spellings).Draw(t, "spelling"), n))
			}
		}
		var missing []string
		subset := true
		for n, wanted := range counts[0] {
			subset = subset && wanted <= counts[1][n]
			if wanted > 0 && counts[1][n] == 0 {
				missing = append(missing, fmt.Sprint(n))
			}
		}
		if got := MissingScopes(scopes[0], scopes[1]); !slices.Equal(slices.Sorted(slices.Values(got)), missing) {
			t.Fatalf("%q lacks %q of %q", scopes[1], got, scopes[0])
		}
		if DetailsSubset(details[0], details[1]) != subset {
			t.Fatalf("%s within %s should be %v", details[0], details[1], subset)
		}
	})
}

func TestAnEditedOrUnreadableEntryIsNoSubset(t *testing.T) {
	held := []jsontext.Value{[]byte(`{"type":"t","n":9007199254740992}`), []byte(`{`)}
	for _, wanted := range []string{`{"type":"t"}`, `{"type":"t","n":1}`, `{"type":"t","n":9007199254740993}`, `{`} {
		if DetailsSubset([]jsontext.Value{[]byte(wanted)}, held) {
			t.Errorf("%s passed", wanted)
		}
	}
}

func claimsOf(t *testing.T, members string) *Claims {
	t.Helper()
	var c Claims
	if err := json.Unmarshal([]byte("{"+members+"}"), &c); err != nil {
		t.Fatal(err)
	}
	return &c
}

func TestActorAndDepth(t *testing.T) {
	const a = `"act":{"sub":"a"}`
	const invalid, deep = "401 invalid_token: ", "403 delegation_too_deep: "
	for _, test := range []struct{ token, issuer, want string }{
		{``, ``, ""},
		{a + `,"agent":{"id":"a"},"audit":{"session_id":"a"},"delegation":{"depth":1,"chain":["b","a"]}`, a + `,"agent":{"id":"a"}`, ""},
		{a + `,"agent":{"type":"x"},"audit":{"trace_id":"x"},"delegation":{"depth":1,"chain":["a"]}`, ``, ""},
		{`"act":{}`, ``, invalid + "act has no sub"},
		{a + `,"agent":{"id":"b"}`, ``, invalid + "act.sub differs from agent.id"},
		{`"agent":{"id":"b"}`, ``, invalid + "act.sub differs from agent.id"},
		{a + `,"audit":{"session_id":"b"}`, ``, invalid + "act.sub differs from audit.session_id"},
		{a + `,"delegation":{"depth":1,"chain":["a","b"]}`, ``, invalid + "act.sub differs from delegation.chain"},
		{a, `"act":{"sub":"b"}`, invalid + "act.sub differs from the act.sub that the issuer derives"},
		{a, `"agent":{"id":"b"}`, invalid + "act.sub differs from the agent.id that the issuer derives"},
		{``, a, invalid + "act.sub differs from the act.sub"},
		{a + `,"delegation":{"depth":0,"chain":["b","a"]}`, ``, invalid + "delegation.chain holds 2 names"},
		{a + `,"delegation":{"depth":1,"chain":[]}`, ``, invalid + "delegation.chain holds 0 names"},
		{`"delegation":{"depth":-1}`, ``, invalid + "delegation.depth is negative"},
		{`"delegation":{"depth":2,"max_depth":2}`, ``, ""},
		{`"delegation":{"depth":3,"max_depth":9}`, ``, deep + "the delegation has depth 3, past this API's"},
		{`"delegation":{"depth":1,"max_depth":0}`, ``, deep + "the delegation has depth 1, past the token's"},
		{`"act":{"sub":"a","act":{"act":{}}}`, ``, ""},
		{`"act":{"sub":"a","act":{"act":{"act":{}}}},"delegation":{"depth":0}`, ``, deep + "the delegation has depth 3"},
		{`"act":{"sub":"a","act":{}},"delegation":{"depth":0,"max_depth":0}`, ``, deep + "the delegation has depth 1, past the token's"},
	} {
		token := claimsOf(t, test.token)
		var got string
		if err := errors.Join(CheckActor(token, claimsOf(t, test.issuer)), CheckDepth(token, 2)); err != nil {
			e := refusal.From(err)
			got = fmt.Sprint(e.Status, " ", e)
		}
		if !strings.HasPrefix(got, test.want) || (got == "") != (test.want == "") {
			t.Errorf("%s: got %q, want %q", test.token, got, test.want)
		}
	}
}
