package agents_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"strings"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
)

var aliceElsewhere = agents.Owner{UserID: "alice", ClientID: "other"}

func TestHostKeyIsNeverReboundOrRevived(t *testing.T) {
	f := newFixture(t)
	h := f.host(alice)
	for _, other := range []agents.Owner{bob, aliceElsewhere} {
		_, err := f.RegisterHost(t.Context(), other, h.key.Public(), "stolen", "Vendor")
		f.refused(err, "invalid_request", "another user or client")
	}
	again, err := f.RegisterHost(t.Context(), alice, h.key.Public(), "", "")
	if err != nil || again.ID != h.ID || again.Name != "laptop" || again.Tier() != agents.Unverified {
		t.Fatalf("registering again gave %+v, %v", again, err)
	}
	f.ok(f.RevokeHost(t.Context(), "alice", h.ID))
	f.ok(f.cfg.DB.Sweep(t.Context(), f.now.AddDate(10, 0, 0)))
	_, err = f.RegisterHost(t.Context(), alice, h.key.Public(), "", "")
	f.refused(err, "invalid_grant", "revoked")
	_, _, err = f.RegisterSession(t.Context(), alice, agents.Registration{HostJWT: h.jwt(nil), Key: f.key().Public()})
	f.refused(err, "invalid_grant", "revoked")
}

func TestOnlyEd25519KeysRegister(t *testing.T) {
	f := newFixture(t)
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	f.ok(err)
	key, err := jose.NewPublicKey(private.Public())
	f.ok(err)
	_, err = f.RegisterHost(t.Context(), alice, key, "", "")
	f.refused(err, "invalid_request", "publicKey must be an Ed25519")
	_, _, err = f.RegisterSession(t.Context(), alice, agents.Registration{HostJWT: f.host(alice).jwt(nil), Key: key})
	f.refused(err, "invalid_request", "agentPublicKey must be an Ed25519")
}

func TestSessionRegistration(t *testing.T) {
	f := newFixture(t)
	h := f.host(alice)
	register := func(r agents.Registration) error {
		if r.Key == nil {
			r.Key = f.key().Public()
		}
		_, _, err := f.RegisterSession(t.Context(), alice, r)
		return err
	}
	now := f.now.Unix()
	for reason, jwt := range map[string]string{
		"must be a JWT":         "",
		"is not a JWT":          "a.b.c",
		"must have typ":         h.jwt(edits{"typ": "agent-assertion+jwt"}),
		"sub agent-reg":         h.jwt(edits{"sub": "other"}),
		"within 1m0s":           h.jwt(edits{"exp": now + 61}),
		"expired":               h.jwt(edits{"iat": now - 60, "exp": now}),
		"dated 31s ahead":       h.jwt(edits{"iat": now + 31}),
		"iat and exp":           h.jwt(edits{"exp": nil}),
		"not signed by the key": f.host(alice).jwt(edits{"iss": h.ID}),
	} {
		f.refused(register(agents.Registration{HostJWT: jwt}), "invalid_request", reason)
	}
	for _, jwt := range []string{f.host(bob).jwt(nil), f.host(aliceElsewhere).jwt(nil), h.jwt(edits{"iss": "nobody"})} {
		f.refused(register(agents.Registration{HostJWT: jwt}), "invalid_grant", "no host of this user and client")
	}
	for _, jwt := range []string{h.jwt(nil), h.jwt(edits{"jti": nil})} {
		// A refused registration does not use the JWT up.
		f.refused(register(agents.Registration{HostJWT: jwt, Key: h.key.Public()}), "invalid_request", "is the host's key")
		f.refused(register(agents.Registration{HostJWT: jwt, Key: h.session().key.Public()}), "invalid_request", "served another session")
		f.refused(register(agents.Registration{HostJWT: jwt, Display: agents.Display{Model: "a\nb"}}), "invalid_request", "display.model must be one line")
		f.ok(register(agents.Registration{HostJWT: jwt}))
		f.refused(register(agents.Registration{HostJWT: jwt}), "invalid_request", "used before")
	}
}

func TestAssertionSteps(t *testing.T) {
	f := newFixture(t)
	h := f.host(alice)
	a, sibling := h.session(), h.session()
	now := f.now.Unix()
	for reason, assertion := range map[string]string{
		"at most 4096 bytes":    a.assertion(edits{"pad": strings.Repeat("x", 4096)}),
		"malformed claims":      a.assertion(edits{"iss": 7}),
		"not signed by the key": sibling.assertion(edits{"iss": a.ID}),
		"must have typ":         a.assertion(edits{"typ": "JWT"}),
		"expired 1s ago":        a.assertion(edits{"iat": now - 9, "exp": now - 1}),
		"within 5m0s":           a.assertion(edits{"exp": now + 301}),
		"ahead":                 a.assertion(edits{"nbf": now + 40}),
		"iat and exp":           a.assertion(edits{"iat": nil}),
		"task_hash":             a.assertion(edits{"task_hash": strings.Repeat("0", 64)}),
		"host_id":               a.assertion(edits{"host_id": f.host(alice).ID}),
		"must have jti":         a.assertion(edits{"jti": nil}),
		"and task_id":           a.assertion(edits{"task_id": nil}),
		"task_id must be":       a.assertion(edits{"task_id": strings.Repeat("x", 257)}),
	} {
		f.refused(a.verify(assertion), "invalid_request", reason)
	}
	f.refused(a.verify(a.assertion(edits{"iss": "nobody"})), "invalid_grant", "unknown")
	for _, other := range []agents.Owner{bob, aliceElsewhere} {
		_, err := f.present(a.assertion(nil), other, message)
		f.refused(err, "invalid_request", "another user or client")
	}
	const hashOfNothing = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
	_, err := f.present(a.assertion(edits{"task_hash": hashOfNothing}), alice, "")
	f.refused(err, "invalid_request", "must have a binding_message")

	_, err = f.RegisterHost(t.Context(), alice, h.key.Public(), "", "Vendor")
	f.ok(err)
	const hashOfABC = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad" // FIPS 180-2
	got, err := f.present(a.assertion(edits{"task_hash": hashOfABC}), alice, "abc")
	f.ok(err)
	want := agents.Snapshot{
		SessionID: a.ID, HostID: h.ID, HostName: "laptop", Display: agents.Display{Name: "Shopper"},
		TaskID: "task-1", TaskHash: hashOfABC, Tier: agents.Attested, AttestedBy: "Vendor",
	}
	if *got != want {
		t.Errorf("snapshot %+v, want %+v", got, want)
	}
}

func TestAssertionPassesOnce(t *testing.T) {
	f := newFixture(t)
	h := f.host(alice)
	a, sibling := h.session(), h.session()
	assertion := a.assertion(edits{"jti": "1"})
	if passed := race(20, func() bool { return a.verify(assertion) == nil }); passed != 1 {
		t.Errorf("%d of 20 copies passed", passed)
	}
	f.advance(89 * time.Second)
	f.ok(f.cfg.DB.Sweep(t.Context(), f.now))
	f.reload()
	f.refused(a.verify(a.assertion(edits{"jti": "1"})), "invalid_request", "used before")
	f.ok(sibling.verify(sibling.assertion(edits{"jti": "1"})))
}

func TestIdleClockIsRenewedOnlyByUse(t *testing.T) {
	f := newFixture(t)
	h := f.host(alice)
	busy, idle := h.session(), h.session()
	f.advance(30*time.Minute - time.Second)
	f.ok(busy.verify(busy.assertion(nil)))
	f.refused(idle.verify(idle.assertion(edits{"task_hash": "00"})), "invalid_request", "task_hash")
	if idle.status() != agents.Active {
		t.Error("the session ended early")
	}
	f.advance(time.Second)
	f.refused(idle.verify(idle.assertion(nil)), "invalid_grant", "expired")
	f.ok(busy.verify(busy.assertion(nil)))
}

func TestMaxClockEndsABusySession(t *testing.T) {
	f := newFixture(t)
	a := f.host(alice).session()
	for range 71 {
		f.advance(20 * time.Minute)
		f.ok(a.verify(a.assertion(nil)))
	}
	f.advance(20 * time.Minute)
	f.refused(a.verify(a.assertion(nil)), "invalid_grant", "expired")
}

func TestExpiryIsPersistedAndFinal(t *testing.T) {
	f := newFixture(t)
	h := f.host(alice)
	observed, unobserved := h.session(), h.session()
	f.advance(time.Hour)
	f.refused(observed.verify(observed.assertion(nil)), "invalid_grant", "expired")
	f.cfg.SessionIdle = 10 * time.Hour
	f.reload()
	if unobserved.status() != agents.Expired {
		t.Error("a longer session_idle brought a session back")
	}
	f.advance(-time.Hour)
	f.ok(f.RevokeSession(t.Context(), "alice", observed.ID))
	if observed.status() != agents.Expired {
		t.Error("expiry was not final")
	}

	running := h.session()
	f.advance(time.Minute)
	f.cfg.SessionMax = time.Minute
	f.reload()
	if running.status() != agents.Expired {
		t.Error("a shorter session_max spared a running session")
	}
}

func TestRevocationCascades(t *testing.T) {
	f := newFixture(t)
	h, elevation := f.host(alice), agents.Proposal{Name: "purchase"}
	first, second, elsewhere := h.session(elevation), h.session(elevation), f.host(alice).session(elevation)
	f.refused(f.RevokeSession(t.Context(), "bob", first.ID), "not_found", "no such")
	f.refused(f.RevokeHost(t.Context(), "bob", h.ID), "not_found", "no such")

	for i, revoke := range []func() error{
		func() error { return f.RevokeSession(t.Context(), "alice", first.ID) },
		func() error { return f.RevokeHost(t.Context(), "alice", h.ID) },
	} {
		a := []agent{first, second}[i]
		f.ok(a.verify(a.assertion(nil)))
		before, _ := f.cfg.DB.Epoch()
		f.ok(revoke())
		if after, _ := f.cfg.DB.Epoch(); after == before {
			t.Error("cached answers were left in force")
		}
		f.refused(a.verify(a.assertion(nil)), "invalid_grant", "revoked")
		_, err := f.route(a.request("proof:age"))
		f.refused(err, "invalid_grant", "revoked")
		var revoked int
		f.ok(f.cfg.DB.QueryRow(t.Context(), `SELECT COUNT(*) FROM agent_grants WHERE status = 'revoked' AND revoked_at IS NOT NULL`).Scan(&revoked))
		if revoked != i+1 {
			t.Errorf("%d grants are revoked, want %d", revoked, i+1)
		}
	}
	f.ok(elsewhere.verify(elsewhere.assertion(nil)))
}

func TestIssuersShareNothing(t *testing.T) {
	f := newFixture(t)
	h := f.host(alice)
	a := h.session()
	f.cfg.Issuer = "https://other.test"
	f.reload()
	f.refused(a.verify(a.assertion(nil)), "invalid_grant", "unknown")
	f.refused(f.RevokeHost(t.Context(), "alice", h.ID), "not_found", "no such")
}
