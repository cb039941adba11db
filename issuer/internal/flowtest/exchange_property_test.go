package flowtest

import (
	"flag"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"pgregory.net/rapid"

	"github.com/caddy-pact/caddy-pact/internal/proof/release"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/narrowing"
)

func TestNoSeriesOfExchangesWidensATokenOrLeaksAName(t *testing.T) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "40", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			t.Fatal(err)
		}
	}
	w := newExchangeWorld(t)
	agents := []actor{w.approved("assistant", "alice"), w.approved("helper", "alice")}
	internal := []string{w.UserID("alice"), agents[0].agent.SessionID, agents[1].agent.SessionID, agents[0].agent.Host.ID, agents[1].agent.Host.ID}
	approvedDetails := []jsontext.Value{[]byte(widget), []byte(gadget), []byte(bankOnly)}
	seenBy := map[string]string{} // a name → the audience that it is for
	deepest := 0

	rapid.Check(t, func(rt *rapid.T) {
		agents[1] = w.approvedAgain(agents[1], "alice")
		agents[0] = w.approvedAgain(agents[0], "alice", widget, gadget, bankOnly)
		held := []actor{agents[0]}
		owners := map[string]string{} // an entry → the API that got it
		for range 12 {
			w.Advance(time.Duration(rapid.IntRange(0, 2).Draw(rt, "seconds")) * time.Second)
			from, to := rapid.SampledFrom(held).Draw(rt, "token"), rapid.SampledFrom(agents).Draw(rt, "taker")
			audience := rapid.SampledFrom([]string{"shop", "bank", "helper", "assistant"}).Draw(rt, "audience")
			pairs := []string{
				"audience", audience,
				"scope", rapid.SampledFrom([]string{"", "", "read", "purchase", "openid read", "pay"}).Draw(rt, "scope"),
				"authorization_details", rapid.SampledFrom([]string{"", "", "[]", "[" + widget + "]", "[" + gadget + "," + bankOnly + "]", "[" + widget + "," + widget + "]"}).Draw(rt, "details"),
			}
			if to.ID != from.ID {
				pairs = append(pairs, release.Parameter, w.release(from.Client, w.terms(from.token, to.Client)), "actor_token", to.token, "actor_token_type", issuertest.AccessTokenType)
			}
			answer := to.Exchange(from.token, pairs...)
			if answer.Status == http.StatusBadRequest {
				continue
			}
			to.token = answer.Tokens().AccessToken
			held = append(held, to)

			parent, child := w.Claims(from.token), w.Claims(to.token)
			if parent.Delegation.Depth == 0 {
				parent.Details = approvedDetails
			}
			if narrowing.MissingScopes(child.Scope, parent.Scope) != nil || !narrowing.DetailsSubset(child.Details, parent.Details) ||
				child.ExpiresAt >= parent.ExpiresAt || child.Delegation.Depth != parent.Delegation.Depth+1 ||
				child.Delegation.RootJTI != parent.Delegation.RootJTI || narrowing.CheckDepth(&child, 3) != nil || narrowing.CheckActor(&child, nil) != nil {
				rt.Fatalf("from %s\ncame %s", w.Payload(from.token), w.Payload(to.token))
			}
			deepest = max(deepest, child.Delegation.Depth)
			for _, name := range append(child.Delegation.Chain, child.Subject) {
				if other, seen := seenBy[name]; seen && other != audience {
					rt.Fatalf("%s and %s know the same name", other, audience)
				}
				seenBy[name] = audience
			}
			if payload := string(w.Payload(to.token)); slices.ContainsFunc(internal, func(id string) bool { return strings.Contains(payload, id) }) {
				rt.Fatalf("an internal identifier is in %s", payload)
			}
			for _, entry := range child.Details {
				if audience != "shop" && audience != "bank" {
					break
				}
				if owner, given := owners[string(entry)]; given && owner != audience {
					rt.Fatalf("both APIs got %s", entry)
				}
				owners[string(entry)] = audience
			}
		}
	})
	if deepest != 3 {
		t.Errorf("the series reached depth %d, want 3", deepest)
	}
}
