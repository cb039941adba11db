package identity

import (
	"bytes"
	"context"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/testkit/databasetest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// fixture is a service without pages around it, and a request that a signed-in
// person has confirmed with the passkey that opens their vault.
type fixture struct {
	*Disclosures
	t     *testing.T
	now   time.Time
	req   Disclosure
	users *people.Users
	// Lifecycle is nil: the fixture answers only what its tests bring about.
	people.Lifecycle
}

func (f *fixture) SignedIn(_ context.Context, _ *database.Tx, session *people.Session, _ string) error {
	f.req.Session = session
	return nil
}

func (f *fixture) SignedOut(ctx context.Context, tx *database.Tx, session *people.Session) error {
	return f.WithdrawSession(ctx, tx, session)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newFixture(t *testing.T) *fixture {
	t.Helper()
	const issuer = "https://auth.test"
	f, db, ctx := &fixture{t: t, now: time.Now()}, databasetest.Open(t), t.Context()
	now := func() time.Time { return f.now }
	site, err := web.NewSite(issuer, zap.NewNop())
	must(t, err)
	root, err := secret.New(bytes.Repeat([]byte("s"), 32))
	must(t, err)
	c := DisclosureConfig{Site: site, DB: db, Secret: root, Staged: &Staging{Issuer: site.Issuer, Memory: new(StagingMemory), Now: now}, TTL: 5 * time.Minute, BackchannelTTL: 10 * time.Minute, Now: now}
	c.Throttle = web.NewThrottle(web.ThrottleConfig{DB: db, Issuer: issuer, Secret: root, Now: now})
	c.Pages = web.NewPages(web.PagesConfig{Site: site})
	users := people.NewUsers(people.UsersConfig{DB: db, Issuer: issuer, Secret: root, Throttle: c.Throttle, Lifecycle: f, Now: now})
	c.Sessions = people.NewSessions(people.SessionsConfig{Site: site, DB: db, Secret: root, Users: users, Lifecycle: f, Lifetime: time.Hour, Now: now})
	c.Passkeys = people.NewPasskeys(people.PasskeysConfig{Site: site, DB: db, Secret: root, Pages: c.Pages, Users: users, Now: now})
	c.Vaults = NewVaults(VaultsConfig{DB: db, Issuer: issuer, Secret: root})
	c.Unlocker = &Unlocker{Vaults: c.Vaults, Passkeys: c.Passkeys, Throttle: c.Throttle}
	f.Disclosures, f.users = NewDisclosures(c), users

	passkey := &people.Confirmation{CredentialID: []byte("id"), PRF: bytes.Repeat([]byte("k"), 32)}
	f.req = Disclosure{ClientID: "app", ID: "first", Scopes: []string{"openid", "identity.name", "identity.dob"}, Confirmed: passkey}
	user, err := users.Add(ctx, "alice", "")
	must(t, err)
	must(t, c.Sessions.Start(httptest.NewRecorder(), f.post(), people.SignIn{UserID: user.ID, Method: people.ByPassword}))
	must(t, c.Vaults.Create(ctx, user.ID, Passkey(passkey.CredentialID, passkey.PRF)))
	must(t, db.Write(ctx, func(tx *database.Tx) error {
		return c.Vaults.Store(ctx, tx, user.ID, policy.PersonClaims{
			"name": jsontext.Value(`"Jane Doe"`), "date_of_birth": jsontext.Value(`"1990-05-15"`), "nationality": jsontext.Value(`"FR"`),
		})
	}))
	return f
}

const staged = `{"date_of_birth":"1990-05-15","name":"Jane Doe"}`

func (f *fixture) post() *http.Request {
	return httptest.NewRequestWithContext(f.t.Context(), http.MethodPost, "/", nil)
}

func (f *fixture) release() *tokens.Grant {
	f.t.Helper()
	released, err := f.Release(f.post(), f.req)
	must(f.t, err)
	return &tokens.Grant{ClientID: "app", Scope: released.Scopes, Person: &tokens.Person{UserID: f.req.Session.User.ID, Disclosure: released.Handle}}
}

func (f *fixture) wantRead(g *tokens.Grant, want string) {
	f.t.Helper()
	identity, err := f.Take(f.t.Context(), g)
	must(f.t, err)
	got, err := json.Marshal(identity, json.Deterministic(true))
	if err != nil || string(got) != want {
		f.t.Errorf("read %s (%v), want %s", got, err, want)
	}
}

func wantRefusal(t *testing.T, err error, code, reason string) {
	t.Helper()
	if err == nil || refusal.From(err).Code != code || !strings.Contains(refusal.From(err).Description, reason) {
		t.Errorf("got %v, want %s with %q", err, code, reason)
	}
}

func TestOnlyApprovedClaimsAreStaged(t *testing.T) {
	f := newFixture(t)
	f.req.Scopes = append(f.req.Scopes, "identity.address")
	g := f.release()
	if want := []string{"openid", "identity.name", "identity.dob"}; !slices.Equal(g.Scope, want) {
		t.Errorf("granted %q, want %q: no address is on file", g.Scope, want)
	}
	g.Scope = policy.AssuranceScopes()
	f.wantRead(g, staged)
	f.wantRead(g, `{}`)
}

func TestProofScopesStageNothing(t *testing.T) {
	f := newFixture(t)
	f.req.Scopes = append(policy.SubScopes(), policy.ScopeUmbrella, policy.ScopeSybil)
	prompt, err := f.Prompt(t.Context(), f.req)
	if g := f.release(); err != nil || prompt.HTML != "" || g.Person.Disclosure != "" || !slices.Equal(g.Scope, f.req.Scopes) {
		t.Errorf("got %+v, %v and %+v", prompt, err, g)
	}
}

func TestANarrowedTokenReadsOnlyWhatItCovers(t *testing.T) {
	f := newFixture(t)
	g := f.release()
	f.wantRead(&tokens.Grant{ClientID: "app", Scope: g.Scope}, `{}`)
	g.Scope = []string{"openid"}
	f.wantRead(g, `{}`)
	g.Scope = []string{"identity.name"}
	f.wantRead(g, `{"name":"Jane Doe"}`)
}

func TestStagedClaimsWaitLongerForABackchannelClient(t *testing.T) {
	f := newFixture(t)
	for backchannel, ttl := range map[bool]time.Duration{false: 5 * time.Minute, true: 10 * time.Minute} {
		f.req.Backchannel = backchannel
		prompt, late := f.release(), f.release()
		f.now = f.now.Add(ttl - time.Second)
		f.wantRead(prompt, staged)
		f.now = f.now.Add(time.Second)
		f.wantRead(late, `{}`)
	}
}

func TestStagedClaimsGoWithDenialAndSignOut(t *testing.T) {
	f := newFixture(t)
	denied, kept, abandoned := f.release(), f.release(), f.release()
	f.Discard(t.Context(), denied.Person.Disclosure)
	f.wantRead(denied, `{}`)
	f.wantRead(kept, staged)
	must(t, f.cfg.Sessions.SignOut(t.Context(), httptest.NewRecorder(), f.req.Session))
	f.wantErased(abandoned)
	_, err := f.Release(f.post(), f.req)
	wantRefusal(t, err, "login_required", "nothing was shared")
}

// wantErased looks past Take, which would refuse anyway.
func (f *fixture) wantErased(g *tokens.Grant) {
	f.t.Helper()
	_, handle, _ := strings.Cut(g.Person.Disclosure, " ")
	if data, err := f.cfg.Staged.Take(f.t.Context(), g.Person.UserID, g.ClientID, handle); data != nil || err != nil {
		f.t.Errorf("still staged: %s, %v", data, err)
	}
}

func TestStagedClaimsAreWithheldIfTheirNodeMissedTheNews(t *testing.T) {
	for _, table := range []string{"login_sessions", "vaults"} {
		f := newFixture(t)
		grant := f.release()
		_, err := f.cfg.DB.Exec(t.Context(), `DELETE FROM `+table)
		must(t, err)
		f.wantRead(grant, `{}`)
	}
}

func TestStagedClaimsGoWithTheirUser(t *testing.T) {
	f := newFixture(t)
	f.now = f.now.Add(time.Hour - time.Second)
	outlivesSession := f.release()
	f.now = f.now.Add(time.Second)
	must(t, f.users.Erase(t.Context(), "alice"))
	f.wantErased(outlivesSession)
}

func TestStagingIsLimitedForEachUser(t *testing.T) {
	f := newFixture(t)
	for range stagings.Max {
		f.release()
	}
	_, err := f.Release(f.post(), f.req)
	wantRefusal(t, err, web.CodeTooMany, stagings.Name)
	f.now = f.now.Add(stagings.Window)
	f.wantRead(f.release(), staged)
}

func (f *fixture) intent() string {
	f.t.Helper()
	token, err := f.issueIntent(f.req)
	must(f.t, err)
	return token
}

func (f *fixture) wantNoStage(token string, req Disclosure, reason string) {
	f.t.Helper()
	_, err := f.holdForClient(f.t.Context(), token, req, nil)
	wantRefusal(f.t, err, "invalid_intent", reason)
}

func TestAnIntentIsGoodOnlyForItsRequest(t *testing.T) {
	f := newFixture(t)
	token := f.intent()
	for _, change := range []func(*Disclosure){
		func(r *Disclosure) { r.ID = "second" },
		func(r *Disclosure) { r.ClientID = "other" },
		func(r *Disclosure) { r.Backchannel = true },
		func(r *Disclosure) { r.Scopes = []string{"identity.name", "identity.dob", "identity.nationality"} },
		func(r *Disclosure) { r.Session = &people.Session{User: people.User{ID: "bob"}} },
	} {
		other := f.req
		change(&other)
		f.wantNoStage(token, other, "another request")
	}
	other := f.req
	other.ID = "second"
	f.wantNoStage(strings.Replace(token, `"first"`, `"second"`, 1), other, "not made here")
	f.wantNoStage("", f.req, "not made here")
	must(t, f.spendIntent(t.Context(), token, f.req))
}

func TestAnIntentIsUsedOnceEvenAcrossARestart(t *testing.T) {
	f := newFixture(t)
	token, unused := f.intent(), f.intent()
	var (
		wg   sync.WaitGroup
		wins atomic.Int32
	)
	for range 8 {
		wg.Go(func() {
			if f.spendIntent(t.Context(), token, f.req) == nil {
				wins.Add(1)
			}
		})
	}
	wg.Wait()
	if wins.Load() != 1 {
		t.Errorf("%d racing uses passed", wins.Load())
	}
	restarted := f.cfg
	restarted.Staged = &Staging{Issuer: restarted.Site.Issuer, Memory: new(StagingMemory), Now: restarted.Now}
	f.Disclosures, f.now = NewDisclosures(restarted), f.now.Add(intentLifetime-time.Second)
	must(t, f.cfg.DB.Sweep(t.Context(), f.now))
	f.wantNoStage(token, f.req, "has been used")
	f.now = f.now.Add(time.Second)
	f.wantNoStage(unused, f.req, "has expired")
}

func (f *fixture) UserDisabled(ctx context.Context, tx *database.Tx, userID string) error {
	return f.Withdraw(ctx, tx, userID)
}

func (*fixture) History() []database.ManyRows { return nil }

func (*fixture) UserErased(context.Context, *database.Tx, string) error { return nil }
