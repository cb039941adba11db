package flowtest

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// passkeyFixture is a second node of an issuer at which alice has enrolled a passkey.
type passkeyFixture struct {
	*people.Passkeys
	t        *testing.T
	issuer   *issuertest.Issuer
	page     *issuertest.Page
	device   *issuertest.Authenticator
	ceremony people.Ceremony
	removal  *passkeyRemoval
}

// passkeyRemoval is a lifecycle that answers every removal of a passkey with err.
type passkeyRemoval struct {
	people.Lifecycle
	err error
}

func (r *passkeyRemoval) PasskeyRemoved(context.Context, *database.Tx, string, []byte) error {
	return r.err
}

func newPasskeyFixture(t *testing.T) *passkeyFixture {
	var cfg issuer.Config
	cfg.Users = issuertest.Users("alice", "bob")
	i := issuertest.Start(t, cfg)
	site, err := web.NewSite(i.URL, zap.NewNop())
	must(t, err)
	root, err := secret.New([]byte(i.Config.Secret))
	must(t, err)
	accounts := people.NewUsers(people.UsersConfig{DB: i.DB, Issuer: i.URL})
	alice, err := accounts.ByName(t.Context(), i.DB, "alice")
	must(t, err)
	b, lifecycle := i.Browser().Enrol("alice"), new(passkeyRemoval)
	return &passkeyFixture{
		removal:  lifecycle,
		Passkeys: people.NewPasskeys(people.PasskeysConfig{Site: site, DB: i.DB, Secret: root, Pages: web.NewPages(web.PagesConfig{Site: site}), Users: accounts, Lifecycle: lifecycle, Now: i.Now}),
		t:        t, issuer: i, page: b.Open("/account"), device: b.Authenticator,
		ceremony: people.Ceremony{Session: &people.Session{ID: "session", User: alice}, Purpose: "approve", Request: "1"},
	}
}

// answer is the form that a page asking for c would post.
func (f *passkeyFixture) answer(c people.Ceremony, device *issuertest.Authenticator) *http.Request {
	f.t.Helper()
	form := f.page.Form("Add a passkey")
	var err error
	form.Passkey, err = f.Ask(f.t.Context(), c)
	must(f.t, err)
	r := httptest.NewRequest(http.MethodPost, "/", nil)
	r.PostForm = form.Answer(device).Values
	return r
}

func (f *passkeyFixture) confirm(c people.Ceremony, device *issuertest.Authenticator) *people.Confirmation {
	f.t.Helper()
	confirmation, err := f.Verify(f.answer(c, device), c)
	must(f.t, err)
	return confirmation
}

func (f *passkeyFixture) refuses(r *http.Request, c people.Ceremony, reason string) {
	f.t.Helper()
	confirmation, err := f.Verify(r, c)
	if e := refusal.From(err); confirmation != nil || e.Code != people.CodePasskey || !strings.Contains(e.Description, reason) {
		f.t.Errorf("got %v, want %q", err, reason)
	}
}

func TestAnAnswerIsGoodOnceAndForOneThing(t *testing.T) {
	f := newPasskeyFixture(t)
	r := f.answer(f.ceremony, f.device)
	request, purpose, session := f.ceremony, f.ceremony, f.ceremony
	request.Request, purpose.Purpose, session.Session = "2", "unlock", &people.Session{ID: "another", User: f.ceremony.Session.User}
	for _, other := range []people.Ceremony{request, purpose, session} {
		f.refuses(r, other, "made for something else")
	}

	var passed atomic.Int32
	var racers sync.WaitGroup
	for range 8 {
		racers.Go(func() {
			if _, err := f.Verify(r, f.ceremony); err == nil {
				passed.Add(1)
			}
		})
	}
	racers.Wait()
	if passed.Load() != 1 {
		t.Errorf("passed %d times", passed.Load())
	}
	f.refuses(r, f.ceremony, "has been used")

	late := f.answer(f.ceremony, f.device)
	f.issuer.Advance(10 * time.Minute)
	f.refuses(late, f.ceremony, "open too long")
}

func TestOnlyTheUsersOwnVerifiedPasskeyConfirms(t *testing.T) {
	f := newPasskeyFixture(t)
	unverified, phished := *f.device, *f.device
	unverified.Unverified, phished.Origin = true, "http://localhost:1"
	f.refuses(f.answer(f.ceremony, &unverified), f.ceremony, "did not check that it is you")
	f.refuses(f.answer(f.ceremony, &phished), f.ceremony, "could not be verified")
	f.refuses(httptest.NewRequest(http.MethodPost, "/", nil), f.ceremony, "no passkey answered")

	bobs := f.ceremony
	bobs.Session = &people.Session{ID: "session", User: people.User{ID: f.issuer.UserID("bob")}}
	f.refuses(f.answer(f.ceremony, f.device), bobs, "your account has none")
	f.refuses(f.answer(f.ceremony, f.issuer.Browser().Enrol("bob").Authenticator), f.ceremony, "not one that can be used here")

	forged := f.answer(f.ceremony, f.device)
	signature := func(r *http.Request) string {
		_, rest, _ := strings.Cut(r.PostForm.Get("passkey"), `"signature":"`)
		value, _, _ := strings.Cut(rest, `"`)
		return value
	}
	forged.PostForm.Set("passkey", strings.Replace(forged.PostForm.Get("passkey"), signature(forged), signature(f.answer(f.ceremony, f.device)), 1))
	f.refuses(forged, f.ceremony, "could not be verified")
	f.confirm(f.ceremony, f.device)
}

func TestACopiedPasskeyIsNoticed(t *testing.T) {
	f := newPasskeyFixture(t)
	f.confirm(f.ceremony, f.device)
	f.device.Counter = 5
	f.confirm(f.ceremony, f.device)
	for _, f.device.Counter = range []uint32{5, 0} {
		f.refuses(f.answer(f.ceremony, f.device), f.ceremony, "seems to have been copied")
	}
	f.device.Counter = 6
	f.confirm(f.ceremony, f.device)
}

func TestPRFIsGivenWhenAskedFor(t *testing.T) {
	f := newPasskeyFixture(t)
	plain := f.issuer.Browser()
	plain.Authenticator = &issuertest.Authenticator{NoPRF: true}
	f.issuer.Advance(time.Second)
	plain.Enrol("alice")
	list, err := f.List(t.Context(), f.issuer.DB, f.ceremony.Session.User.ID)
	if err != nil || len(list) != 2 || !list[0].PRF || list[1].PRF {
		t.Fatalf("%+v, %v", list, err)
	}

	unlock := f.ceremony
	unlock.PRFInput = "vault"
	first, again := f.confirm(unlock, f.device), f.confirm(unlock, f.device)
	if len(first.PRF) != 32 || !bytes.Equal(first.PRF, again.PRF) || !bytes.Equal(first.CredentialID, list[0].ID) {
		t.Errorf("%v, then %v", first, again)
	}
	if f.confirm(f.ceremony, f.device).PRF != nil || f.confirm(unlock, plain.Authenticator).PRF != nil {
		t.Error("got a PRF output from nowhere")
	}
	unlock.Only = [][]byte{list[0].ID}
	f.confirm(unlock, f.device)
	f.refuses(f.answer(unlock, plain.Authenticator), unlock, "not one that can be used here")
}

func TestTheLifecycleCanKeepAPasskey(t *testing.T) {
	f := newPasskeyFixture(t)
	id, needed := f.confirm(f.ceremony, f.device).CredentialID, errors.New("it opens the vault")
	f.removal.err = needed
	remove := func(user people.User) error {
		return f.issuer.DB.Write(t.Context(), func(tx *database.Tx) error { return f.Remove(t.Context(), tx, user, id) })
	}
	if err := remove(f.ceremony.Session.User); !errors.Is(err, needed) {
		t.Errorf("got %v", err)
	}
	must(t, remove(people.User{ID: f.issuer.UserID("bob")})) // not his to remove
	f.confirm(f.ceremony, f.device)
}

func TestAPasskeyThatIsRemovedWhileItSignsInStartsNoSession(t *testing.T) {
	f := newPasskeyFixture(t)
	form := f.issuer.Browser().Open("/signin").Form("Use a passkey").Answer(f.device)
	r := httptest.NewRequest(http.MethodPost, "/", nil)
	r.PostForm = form.Values
	in, err := f.SignIn(r, form.Get("csrf"))
	must(t, err)
	must(t, f.issuer.DB.Write(t.Context(), in.Along))

	wantRefusal := func() {
		t.Helper()
		if e := refusal.From(f.issuer.DB.Write(t.Context(), in.Along)); e.Code != people.CodePasskey || !strings.Contains(e.Description, "not one that can be used here") {
			t.Errorf("got %v", e)
		}
	}
	enrolFor := func(name string) {
		_, err := f.issuer.DB.Exec(t.Context(), `UPDATE passkeys SET user_id = $1`, f.issuer.UserID(name))
		must(t, err)
	}
	enrolFor("bob")
	wantRefusal()
	enrolFor("alice")
	f.page.Submit("Remove Passkey").Expect(http.StatusOK, "has been removed")
	wantRefusal()
}
