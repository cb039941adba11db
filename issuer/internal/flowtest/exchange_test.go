package flowtest

import (
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/proof/release"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
	"github.com/caddy-pact/caddy-pact/narrowing"
)

const bad = http.StatusBadRequest

func TestBootstrap(t *testing.T) {
	w := newExchangeWorld(t)
	c := w.client("assistant")
	login := w.login(c, "alice")
	ask := func(c issuertest.Client, subject string, pairs ...string) *issuertest.Response {
		return c.Exchange(subject, append(pairs, "audience", w.URL, "scope", bootstrapScopes)...)
	}
	got := ask(c, login).Tokens()
	if said := w.Claims(got.AccessToken); said.Audience[0] != w.URL || said.Scope.String() != bootstrapScopes || said.Subject != w.Claims(login).Subject ||
		got.ExpiresIn != 300 || got.IssuedTokenType != issuertest.AccessTokenType || got.RefreshToken != "" {
		t.Errorf("got %+v saying %+v", got, said)
	}

	otherClient := w.client("helper")
	otherClient.Key = c.Key
	plain, delegated := w.client("plain"), w.approved("assistant", "alice")
	person := &tokens.Person{UserID: w.UserID("alice")}
	ask(w.client("assistant"), login).Refused(bad, "invalid_request", "same key")
	ask(otherClient, login).Refused(bad, "invalid_request", "only the client")
	ask(plain, w.login(plain, "alice")).Refused(bad, "invalid_scope", "marked agent")
	ask(c, got.AccessToken).Refused(bad, "invalid_request", "bootstrap token cannot")
	ask(delegated.Client, delegated.token).Refused(bad, "invalid_request", "sign-in")
	ask(c, c.Mint(tokens.Grant{Person: person, Backchannel: true}).AccessToken).Refused(bad, "invalid_request", "sign-in")
	ask(c, c.Mint(tokens.Grant{}).AccessToken).Refused(bad, "invalid_request", "sign-in")
	ask(c, c.Exchange(login).Tokens().AccessToken).Refused(bad, "invalid_request", "sign-in")
	ask(c, login, "actor_token", login).Refused(bad, "invalid_request", "no actor_token")
	c.Exchange(login, "audience", "shop", "scope", bootstrapScopes).Refused(bad, "invalid_target", "need audience")
	c.Exchange(login, "audience", w.URL, "scope", "agent:host.register read").Refused(bad, "invalid_scope", "no others")
	c.Exchange(got.AccessToken, "audience", "shop").Refused(bad, "invalid_request", "bootstrap token cannot")
}

func TestAnAPIGetsDetailsAndLineageButNoControlPlane(t *testing.T) {
	w := newExchangeWorld(t)
	a := w.approved("assistant", "alice", widget)
	parent, child := w.Claims(a.token), w.Claims(a.tokenFor("shop"))
	if parent.Details != nil || parent.Agent == nil || parent.Task.Description != "" || parent.Delegation.Depth != 0 || parent.Delegation.RootJTI != parent.ID {
		t.Errorf("the CIBA token says %s", w.Payload(a.token))
	}
	if child.Agent != nil || child.Task != nil || child.Capabilities != nil || child.Oversight != nil || child.Audit != nil {
		t.Errorf("the control plane reached the API: %+v", child)
	}
	d := child.Delegation
	if detailsOf(child) != widget || child.Scope.String() != "read purchase" || child.ExpiresAt != parent.ExpiresAt-1 ||
		d.Depth != 1 || *d.MaxDepth != 3 || d.ParentJTI != parent.ID || d.RootJTI != parent.ID ||
		!slices.Equal(d.Chain, []string{child.Actor.Subject, child.Actor.Subject}) {
		t.Errorf("the child says %+v with %+v", child, d)
	}
	// The client's subject_type is public; that must not reach agents' names or other audiences.
	if child.Subject == parent.Subject || child.Actor.Subject == parent.Actor.Subject {
		t.Error("a name was copied to another sector")
	}
	if forAgent := w.Claims(a.tokenFor("helper")); forAgent.Agent.ID != forAgent.Actor.Subject || forAgent.Audit.SessionID != forAgent.Actor.Subject ||
		forAgent.Actor.Subject == parent.Actor.Subject || len(forAgent.Capabilities) != 1 {
		t.Errorf("an agent audience got %+v", forAgent)
	}
}

func TestAPublicAgentNameIsItsOwnSetting(t *testing.T) {
	w := newExchangeWorld(t)
	cfg := w.Config
	cfg.Clients = slices.Clone(cfg.Clients)
	cfg.Clients[1].AgentSubjectType, cfg.Clients[3].AgentSubjectType = "public", "public"
	must(t, w.Reload(cfg))
	a := w.approved("assistant", "alice")
	shop, helper, bank := w.Claims(a.tokenFor("shop")), w.Claims(a.tokenFor("helper")), w.Claims(a.tokenFor("bank"))
	if shop.Actor.Subject != helper.Actor.Subject || shop.Subject == helper.Subject || bank.Actor.Subject == shop.Actor.Subject || shop.Actor.Subject == a.agent.SessionID {
		t.Errorf("shop %+v, helper %+v, bank %+v", shop.Actor, helper.Actor, bank.Actor)
	}
}

func TestEachAudienceGetsItsOwnNullifier(t *testing.T) {
	w := newExchangeWorld(t)
	w.Admin(http.MethodPut, "/users/alice/verification", `{"checks":{},"dedup_key":"passport-1"}`)
	a := actor{Client: w.client("assistant")}
	a.token = a.Mint(tokens.Grant{Scope: []string{"proof:sybil"}, Person: &tokens.Person{UserID: w.UserID("alice"), Nullifier: "the client's"}}).AccessToken
	nullifier := func(audience string) string {
		return w.Claims(a.tokenFor(audience, "scope", "proof:sybil")).SybilNullifier
	}
	shop, again, bank := nullifier("shop"), nullifier("shop"), nullifier("bank")
	if shop == "" || shop != again || shop == bank || shop == "the client's" || w.Claims(a.tokenFor("shop")).SybilNullifier != "" {
		t.Errorf("shop %q and %q, bank %q", shop, again, bank)
	}
}

func TestExchangeRefusals(t *testing.T) {
	w := newExchangeWorld(t)
	a, confidential := w.approved("assistant", "alice", widget), w.approved("helper", "alice")
	dearer := strings.Replace(widget, "29.99", "99", 1)
	for _, test := range []struct {
		pairs        []string
		code, reason string
	}{
		{[]string{"audience", "nowhere"}, "invalid_target", "not known"},
		{[]string{"audience", "plain"}, "invalid_target", "not known"},
		{[]string{"audience", "bank", "scope", "pay"}, "invalid_scope", "does not have scope pay"},
		{[]string{"audience", "bank", "scope", "purchase"}, "invalid_scope", "does not know"},
		{[]string{"authorization_details", "[" + dearer + "]"}, "invalid_authorization_details", "unchanged"},
		{[]string{"authorization_details", "[" + widget + "," + widget + "]"}, "invalid_authorization_details", "unchanged"},
		{[]string{"requested_token_type", "urn:ietf:params:oauth:token-type:refresh_token"}, "invalid_request", "requested_token_type"},
	} {
		a.Exchange(a.token, test.pairs...).Refused(bad, test.code, test.reason)
	}
	a.Token(policy.GrantTokenExchange, "subject_token", a.token).Refused(bad, "invalid_request", "subject_token_type")
	a.Exchange("nonsense").Refused(bad, "invalid_request", "unknown")
	w.client("assistant").Exchange(a.token).Refused(bad, "invalid_request", "another key")
	w.client("helper").Exchange(confidential.token).Refused(bad, "invalid_request", "another key")
	w.client("shop").Exchange(a.token).Refused(bad, "invalid_request", "another key")
	w.client("assistant").Exchange(confidential.tokenFor("assistant")).Refused(bad, "invalid_request", "another key")
	a.tokenFor("shop")
}

func TestDepthAndLifetimeRunOut(t *testing.T) {
	w := newExchangeWorld(t)
	root := w.approved("assistant", "alice")
	a := root
	for range 3 {
		w.Advance(time.Minute)
		parent := w.Claims(a.token)
		a.token = a.tokenFor("shop")
		if child := w.Claims(a.token); child.ExpiresAt != parent.ExpiresAt-1 {
			t.Errorf("the child ends at %d, its parent at %d", child.ExpiresAt, parent.ExpiresAt)
		}
	}
	a.Exchange(a.token).Refused(bad, "invalid_request", "max_depth 3")
	w.Advance(7*time.Minute - time.Second)
	root.Exchange(root.token).Refused(bad, "invalid_grant", "no time left")
}

func TestAnEntryBelongsToOneResource(t *testing.T) {
	w := newExchangeWorld(t)
	a := w.approved("assistant", "alice", widget, gadget, bankOnly)
	for _, step := range []struct {
		audience, ask, want string
	}{
		{"shop", "[" + widget + "]", widget},
		{"bank", "", gadget + "," + bankOnly},
		{"shop", "", widget},
		{"bank", "[" + widget + "]", ""},
		{"shop", "[]", ""},
	} {
		if got := detailsOf(w.Claims(a.tokenFor(step.audience, "authorization_details", step.ask))); got != step.want {
			t.Errorf("%s, asking for %q, got %s; want %s", step.audience, step.ask, got, step.want)
		}
	}
}

func TestAnAudienceMayPassATokenOn(t *testing.T) {
	w := newExchangeWorld(t)
	a, shop := w.approved("assistant", "alice", widget), w.client("shop")
	onward := w.Claims(shop.Exchange(a.tokenFor("shop"), "audience", "bank").Tokens().AccessToken)
	if onward.ClientID != "shop" || onward.Confirmation.JKT != shop.Key.Public().Thumbprint() || onward.Scope.String() != "read" ||
		onward.Details != nil || onward.Actor.Subject != w.Claims(a.tokenFor("bank")).Actor.Subject {
		t.Errorf("got %+v", onward)
	}
}

func TestHandOverToAnotherAgent(t *testing.T) {
	w := newExchangeWorld(t)
	giver, taker := w.approved("assistant", "alice", widget), w.approved("helper", "alice")
	take := func(note, actorToken string) *issuertest.Response {
		return taker.Exchange(giver.token, "audience", "shop", release.Parameter, note, "actor_token", actorToken, "actor_token_type", issuertest.AccessTokenType)
	}
	note := w.release(giver.Client, w.terms(giver.token, taker.Client))

	bobs := w.approved("helper", "bob")
	take(note, bobs.token).Refused(bad, "invalid_request", "bound to the key")
	bobs.Key = taker.Key
	take(note, w.approvedAgain(bobs, "bob").token).Refused(bad, "invalid_request", "different users")
	take(note, w.login(taker.Client, "alice")).Refused(bad, "invalid_request", "delegated token")
	taker.Exchange(w.login(taker.Client, "alice"), "actor_token", taker.token).Refused(bad, "invalid_request", "was delegated")

	taken := take(note, taker.token).Tokens().AccessToken
	got, names := w.Claims(taken), []string{w.Claims(giver.tokenFor("shop")).Actor.Subject, w.Claims(taker.tokenFor("shop")).Actor.Subject}
	if !slices.Equal(got.Delegation.Chain, names) || narrowing.CheckActor(&got, nil) != nil || got.ClientID != "helper" ||
		got.Confirmation.JKT != taker.Key.Public().Thumbprint() || detailsOf(got) != widget {
		t.Errorf("got %s", w.Payload(taken))
	}
	take(note, taker.token).Refused(bad, "invalid_request", "has been used")

	giver.agent.Revoke()
	if w.Active(taken) || !w.Active(taker.token) {
		t.Error("revoking the giver must end what it handed over, and nothing else of the taker's")
	}
}

func TestAReleaseNamesItsTokenAndKey(t *testing.T) {
	w := newExchangeWorld(t)
	a, next := w.approved("assistant", "alice"), w.client("assistant")
	altered := func(change func(*release.Terms)) string {
		terms := w.terms(a.token, next)
		change(&terms)
		return w.release(a.Client, terms)
	}
	honest := altered(func(*release.Terms) {})
	resigned := func(key *jose.Signer, typ string, change func(*release.Claims)) string {
		said, err := release.Check(honest, a.Key.Public().Thumbprint(), w.terms(a.token, next))
		if err != nil {
			t.Fatal(err)
		}
		change(said)
		jwt, _ := key.Sign(jose.Header{Type: typ, JWK: a.Key.Public().JWK()}, said)
		return jwt
	}
	for reason, note := range map[string]string{
		"not the key that":    w.release(next, w.terms(a.token, next)),
		"does not verify":     resigned(next.Key, "token-release+jwt", func(*release.Claims) {}),
		"expected a JWT":      resigned(a.Key, "dpop+jwt", func(*release.Claims) {}),
		"expected the claims": resigned(a.Key, "token-release+jwt", func(c *release.Claims) { c.ID = "" }),
		"5 minutes at most":   resigned(a.Key, "token-release+jwt", func(c *release.Claims) { c.ExpiresAt++ }),
		"not this issuer":     altered(func(t *release.Terms) { t.Issuer = "https://other.test" }),
		"another token":       altered(func(t *release.Terms) { t.Token = "other" }),
		"another key":         altered(func(t *release.Terms) { t.ToKey = "other" }),
		"has expired":         altered(func(t *release.Terms) { t.Now = t.Now.Add(-5 * time.Minute) }),
		"issued by now":       altered(func(t *release.Terms) { t.Now = t.Now.Add(time.Minute) }),
	} {
		next.Exchange(a.token, release.Parameter, note).Refused(bad, "invalid_request", reason)
	}
	moved := w.Claims(next.Exchange(a.token, "audience", "shop", release.Parameter, honest).Tokens().AccessToken)
	if moved.Confirmation.JKT != next.Key.Public().Thumbprint() {
		t.Errorf("bound to %s", moved.Confirmation.JKT)
	}
}

func TestRevokingATokenEndsItsDescendants(t *testing.T) {
	w := newExchangeWorld(t)
	root := w.approved("assistant", "alice")
	child := root
	child.token = root.tokenFor("shop")
	grandchild := w.client("shop").Exchange(child.token, "audience", "bank").Tokens().AccessToken
	sibling := root.tokenFor("bank")

	root.Post(w.Metadata.RevocationEndpoint, issuertest.Form("token", child.token)).Want(http.StatusOK)
	if w.Active(child.token) || w.Active(grandchild) || !w.Active(sibling) || !w.Active(root.token) {
		t.Error("exactly the child and the grandchild should have ended")
	}
	root.Exchange(child.token).Refused(bad, "invalid_request", "revoked")
}

func TestNoExchangeOutrunsARevocation(t *testing.T) {
	w := newExchangeWorld(t)
	a := w.approved("assistant", "alice")
	for range 5 {
		a = w.approvedAgain(a, "alice")
		answers := make([]*issuertest.Response, 20)
		var wg sync.WaitGroup
		for n := range answers {
			wg.Go(func() { answers[n] = a.Exchange(a.token, "audience", "shop") })
			if n == len(answers)/2 {
				wg.Go(func() { a.Post(w.Metadata.RevocationEndpoint, issuertest.Form("token", a.token)) })
			}
		}
		wg.Wait()
		for _, answer := range answers {
			if answer.Status != http.StatusOK {
				answer.Refused(bad, "invalid_request", "revoked")
			} else if w.Active(answer.Tokens().AccessToken) {
				t.Fatal("a child of a revoked token is active")
			}
		}
	}
}

func TestIntrospectionShowsLifecycleInTheAskersNames(t *testing.T) {
	w := newExchangeWorld(t)
	cfg := w.Config
	cfg.TokenLifetime = web.Duration(time.Hour)
	must(t, w.Reload(cfg))
	a := w.approved("assistant", "alice")
	own := w.Claims(a.tokenFor("bank"))
	ask := func() claims.Introspection {
		return w.client("bank").Post(w.Metadata.IntrospectionEndpoint, issuertest.Form("token", a.token)).Introspection()
	}
	got := ask()
	if got.Subject != own.Subject || got.Agent.ID != own.Actor.Subject || narrowing.CheckActor(&got.Claims, nil) != nil || got.Audience[0] != "assistant" ||
		got.Task.Description != "a gift for Carol" || got.AgentSession.IdleExpiresAt != claims.At(w.Now().Add(30*time.Minute)) {
		t.Errorf("got %+v", got)
	}
	w.Advance(30 * time.Minute)
	if ask().Active {
		t.Error("the token outlived its agent session")
	}
	a.Exchange(a.token).Refused(bad, "invalid_request", "expired")
}
