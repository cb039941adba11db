package flowtest

import (
	"encoding/base64"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

const invitationGone = "This invitation has been used, replaced or has expired"

func startAccounts(t *testing.T) *issuertest.Issuer {
	cfg := issuer.Config{URL: "/auth"}
	cfg.Users = issuertest.Users("alice", "bob")
	return issuertest.Start(t, cfg)
}

func withDevice(b *issuertest.Browser) *issuertest.Browser {
	b.Authenticator = new(issuertest.Authenticator)
	return b
}

func wantStored(i *issuertest.Issuer, query, want string) {
	i.T.Helper()
	var got string
	if err := i.DB.QueryRow(i.T.Context(), query).Scan(&got); got != want || err != nil {
		i.T.Errorf("%s: got %q, %v; want %q", query, got, err, want)
	}
}

const countPasskeys = `SELECT COUNT(*) FROM passkeys`

func TestAnInvitationEnrolsOnePasskey(t *testing.T) {
	i := startAccounts(t)
	link := i.Invite("carol")
	i.Browser().Open(link).Expect(http.StatusOK) // a link preview

	var forms []*issuertest.PageForm
	for range 5 {
		page := withDevice(i.Browser()).Open(link).Expect(http.StatusOK, "For the account carol")
		forms = append(forms, page.Form("Create a passkey", "label", "<b>Phone\u202e"))
	}
	id := i.UserID("carol")
	if offer := forms[0].Passkey; strings.Contains(offer, id) || strings.Contains(offer, base64.RawURLEncoding.EncodeToString([]byte(id))) ||
		!strings.Contains(offer, `"userVerification":"required"`) || !strings.Contains(offer, `"prf":{}`) {
		t.Errorf("offer: %s", offer)
	}
	var enrolled atomic.Int32
	var racers sync.WaitGroup
	for _, form := range forms {
		racers.Go(func() {
			if said := form.Submit().Text(); strings.Contains(said, "Signed in as carol") && strings.Contains(said, "<b>Phone[U+202E]") {
				enrolled.Add(1)
			} else if !strings.Contains(said, invitationGone) {
				t.Error(said)
			}
		})
	}
	racers.Wait()
	if enrolled.Load() != 1 {
		t.Errorf("%d enrolled", enrolled.Load())
	}
	wantStored(i, countPasskeys, "1")
	wantStored(i, `SELECT proof FROM login_sessions`, "invitation")
	i.Browser().Open(link).Expect(http.StatusNotFound, invitationGone)
}

func TestAnInvitationEnds(t *testing.T) {
	i := startAccounts(t)
	b := withDevice(i.Browser())
	replaced := b.Open(i.Invite("alice"))
	link := i.Invite("alice")
	replaced.Submit("Create a passkey").Expect(http.StatusNotFound, invitationGone)
	b.Open("/invitation").Expect(http.StatusNotFound, invitationGone)
	i.Advance(24*time.Hour - time.Second)
	page := b.Open(link).Expect(http.StatusOK)
	i.Advance(time.Second)
	page.Submit("Create a passkey").Expect(http.StatusNotFound, invitationGone)

	link = i.Invite("alice")
	b.Open(link).Submit("Continue without a passkey").Expect(http.StatusOK, "Signed in as alice", "You have none yet")
	wantStored(i, `SELECT proof FROM login_sessions`, "invitation")
	b.Open(link).Expect(http.StatusNotFound, invitationGone)
}

func TestAFailedEnrolmentKeepsTheInvitation(t *testing.T) {
	i := startAccounts(t)
	b := i.Browser()
	page, bobs := b.Open(i.Invite("alice")), b.Open(i.Invite("bob"))
	page.Submit("Create a passkey").Expect(http.StatusForbidden, "No passkey answered")
	page.Form("Create a passkey").Answer(&issuertest.Authenticator{Unverified: true}).Submit().Expect(http.StatusForbidden, "did not check that it is you")
	page.Form("Create a passkey").Answer(&issuertest.Authenticator{Origin: "https://other.test"}).Submit().Expect(http.StatusForbidden, "could not be verified")
	withDevice(b)
	page.Submit("Create a passkey", "csrf", "").Expect(http.StatusForbidden, "This page has expired")
	retry := bobs.Submit("Create a passkey", "token", page.Form("Create a passkey").Get("token")).Expect(http.StatusForbidden, "made for something else")
	wantStored(i, `SELECT (SELECT COUNT(*) FROM passkeys) + (SELECT COUNT(*) FROM login_sessions)`, "0")
	retry.Submit("Create a passkey").Expect(http.StatusOK, "Signed in as alice", "Your passkey is ready")
}

func TestAPasswordAloneEnrolsNoPasskey(t *testing.T) {
	i := startAccounts(t)
	agent := withDevice(i.SignIn("alice"))
	agent.Open("/account").Expect(http.StatusOK, "ask whoever runs localhost for an invitation")
	owner := i.Browser().Enrol("alice")
	page := agent.Open("/account")

	// Its own device knows none of alice's passkeys.
	agent.Authenticator = i.Browser().Enrol("bob").Authenticator
	page.Submit("Add a passkey").Expect(http.StatusForbidden, "not one that can be used here")
	page.Submit("Remove Passkey").Expect(http.StatusForbidden, "not one that can be used here")

	// Nor does an offer serve that was made elsewhere, even to alice.
	form := owner.Open("/account").Submit("Add a passkey").Form("Create a passkey").Answer(agent.Authenticator)
	form.Set("csrf", page.Form("Add a passkey").Get("csrf"))
	agent.Post("/account/passkeys", form.Values).Expect(http.StatusForbidden, "made for something else")
	wantStored(i, countPasskeys, "2")
}

func TestAPasskeyAddsAndRemovesAnother(t *testing.T) {
	i := startAccounts(t)
	b, laptop := i.Browser().Enrol("carol"), new(issuertest.Authenticator)

	offer := b.Open("/account").Submit("Add a passkey")
	form := offer.Form("Create a passkey", "label", "Laptop")
	if !strings.Contains(form.Passkey, "excludeCredentials") {
		t.Errorf("offer: %s", form.Passkey)
	}
	page := form.Answer(laptop).Submit().Expect(http.StatusOK, "Your passkey is ready", "Laptop", "Set up your vault")
	offer.Form("Create a passkey").Answer(new(issuertest.Authenticator)).Submit().Expect(http.StatusForbidden, "has been used")

	lost := b.Authenticator
	b.Authenticator = laptop
	page.Submit("Remove Passkey", "id", page.Form("Remove Laptop").Get("id")).Expect(http.StatusForbidden, "made for something else")
	page = page.Submit("Remove Passkey").Expect(http.StatusOK, "has been removed", "Laptop")
	page.Form("Add a passkey").Answer(lost).Submit().Expect(http.StatusForbidden, "not one that can be used here")
}

func TestAnAccountHasTwentyPasskeysAtMost(t *testing.T) {
	i := startAccounts(t)
	b := i.Browser()
	for range 20 {
		b.Enrol("alice")
	}
	b.Open(i.Invite("alice")).Submit("Create a passkey").Expect(http.StatusForbidden, "can have 20 passkeys")
}

func TestAnIssuerAtAnIPAddressWorksWithoutPasskeys(t *testing.T) {
	i := startAccounts(t)
	listener := httptest.NewUnstartedServer(nil)
	cfg := i.Config
	cfg.URL = "http://" + listener.Listener.Addr().String()
	core, logs := observer.New(zap.WarnLevel)
	server, err := issuer.New(t.Context(), cfg, issuer.Env{Storage: i.Storage, Logger: zap.New(core)})
	if err != nil || logs.FilterMessageSnippet("passkeys are off").Len() != 1 {
		t.Fatalf("%v, logging %v", err, logs.All())
	}
	listener.Config.Handler = server
	listener.Start()
	defer listener.Close()

	b := i.Browser()
	b.Origins = []string{cfg.URL}
	page := b.Open(cfg.URL + "/account")
	if strings.Contains(page.HTML, "data-passkey") {
		t.Error("a passkey is offered")
	}
	page.SignIn("alice").Expect(http.StatusOK, "Passkeys are not available here")

	w := httptest.NewRecorder()
	server.Admin().ServeHTTP(w, httptest.NewRequest(http.MethodPost, "/users/bob/invitation", nil))
	var invitation struct {
		URL string `json:"url"`
	}
	(&issuertest.Response{T: t, Body: w.Body.Bytes()}).Decode(&invitation)
	b.Open(invitation.URL).Expect(http.StatusOK, "Passkeys are not available here").Submit("Continue without a passkey").Expect(http.StatusOK, "Signed in as bob")
}

func TestRemovingALostPasskeySignsItsDeviceOut(t *testing.T) {
	i := startAccounts(t)
	lost, bob := i.Browser().Enrol("carol"), i.SignIn("bob")
	i.Advance(time.Second) // so that the lost passkey is listed first
	found := i.Browser().Enrol("carol")
	lost.Open("/account").Expect(http.StatusOK, "Signed in as carol")

	found.Open("/account").Submit("Remove Passkey").Expect(http.StatusOK, "Signed in as carol", "has been removed")
	lost.Open("/account").Submit("Use a passkey").Expect(http.StatusForbidden, "not one that can be used here")
	bob.Open("/account").Expect(http.StatusOK, "Signed in as bob")
}

func TestALabelThatNoDatabaseCouldHoldIsRefused(t *testing.T) {
	i := startAccounts(t)
	page := withDevice(i.Browser()).Open(i.Invite("carol"))
	for _, label := range []string{"a\x00b", "\xff"} {
		page.Submit("Create a passkey", "label", label).Expect(http.StatusBadRequest, "could not be read")
	}
	wantStored(i, countPasskeys, "0")
}
