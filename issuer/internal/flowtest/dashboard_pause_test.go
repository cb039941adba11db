package flowtest

import (
	"net/http"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

const (
	paused = "Nothing is approved automatically."
	resume = "Sign in again to resume"
)

func TestAPauseGivesItsCauseAndEndsOnlyWithANewSignIn(t *testing.T) {
	for cause, pause := range map[string]func(*shopFixture, *issuertest.Browser){
		"You signed out, which paused": func(_ *shopFixture, other *issuertest.Browser) { other.SignOut() },
		"Someone else signed in":       func(_ *shopFixture, other *issuertest.Browser) { other.Open("/signin?fresh=1").SignIn("bob") },
		"Removing a passkey": func(f *shopFixture, _ *issuertest.Browser) {
			f.alice.Open("/account").Submit("Remove Passkey").Expect(http.StatusOK, "has been removed")
		},
		"One of your sign-ins was ended": func(f *shopFixture, other *issuertest.Browser) {
			other.SignOut()
			f.Exec(`UPDATE agent_pauses SET cause = NULL`) // as an earlier release left it
		},
	} {
		t.Run(cause, func(t *testing.T) {
			f := startShop(t)
			f.wantAbsent(f.dashboard(), paused, resume)
			pause(f, f.SignIn("alice"))
			f.alice.Open("/approve/"+f.agent.Buy("1")).Expect(http.StatusOK, cause)
			page := f.dashboard(paused, cause, "Once you resume")
			f.wantAbsent(page, "Without asking you, it may")

			signIn := page.Follow(resume).Expect(http.StatusOK, "Sign in again")
			signIn.Submit("Sign in", "username", "alice", "password", "a guess")
			waits(f.agent, "1")
			f.wantAbsent(signIn.SignIn("alice").Expect(http.StatusOK, "Without asking you, it may"), paused)
			passes(f.agent, "1")
		})
	}
}

func TestARequestSaysThatAChangeOfPasswordPausedIt(t *testing.T) {
	f := startShop(t)
	hash, err := bcrypt.GenerateFromPassword([]byte(issuertest.Password), bcrypt.MinCost)
	if err != nil {
		t.Fatal(err)
	}
	f.Reconfigure(func(cfg *issuer.Config) { cfg.Users = []issuer.User{{Name: "alice", PasswordHash: string(hash)}} })
	id := f.agent.Buy("1")
	f.SignIn("alice").Open("/approve/"+id).Expect(http.StatusOK, "Your password was changed, which paused")
}
