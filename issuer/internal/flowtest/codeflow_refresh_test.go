package flowtest

import (
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

func TestRefreshNarrowsOneTokenOnly(t *testing.T) {
	f := startCodeFlow(t)
	first := f.app.Login(f.alice, "resource", shopURI, "scope", "openid orders:read orders:write", "authorization_details", "["+orderedWidget+","+orderedGadget+"]")
	token := first.RefreshToken
	f.app.Token("refresh_token").Refused(http.StatusBadRequest, "invalid_request", "refresh_token is missing")
	f.refresh(token, "scope", "order").Refused(http.StatusBadRequest, "invalid_scope", "not granted")
	f.refresh(token, "resource", "https://bank.test").Refused(http.StatusBadRequest, "invalid_target", "another resource")
	for _, details := range []string{orderedWidget + "," + orderedWidget, strings.Replace(orderedWidget, "29.99", "9.99", 1)} {
		f.refresh(token, "authorization_details", "["+details+"]").Refused(http.StatusBadRequest, "invalid_authorization_details", "unchanged")
	}
	f.Client("app", "secret").Token("refresh_token", "refresh_token", token).Refused(http.StatusBadRequest, "invalid_grant", "another key")

	f.Advance(time.Minute) // past any grace: the refusals rotated nothing
	narrow := f.refresh(token, "scope", "orders:read", "authorization_details", "["+orderedGadget+"]", "resource", shopURI).Tokens()
	if c := f.Claims(narrow.AccessToken); c.Scope.String() != "orders:read" || len(c.Details) != 1 || string(c.Details[0]) != orderedGadget || narrow.IDToken != "" {
		t.Errorf("narrowed to %+v", c)
	}
	full := f.refresh(narrow.RefreshToken).Tokens()
	wantScope(t, full, "openid orders:read orders:write")
	if c := f.Claims(full.AccessToken); len(c.Details) != 2 || c.GrantID != f.Claims(first.AccessToken).GrantID || full.IDToken == "" {
		t.Errorf("refreshed to %+v", c)
	}
}

func TestAUsedRefreshTokenPassesOnlyWithinTheGrace(t *testing.T) {
	f := startCodeFlow(t)
	used := f.app.Login(f.alice).RefreshToken
	next := f.refresh(used).Tokens().RefreshToken
	f.Advance(tokens.RefreshGrace - time.Second)
	f.refresh(used).Want(http.StatusOK)
	f.Advance(time.Second)
	f.refresh(used).Refused(http.StatusBadRequest, "invalid_grant", "used already")
	f.refresh(next).Refused(http.StatusBadRequest, "invalid_grant", "revoked")
}

func TestRacingRefreshesKeepSessionAndLateOneEndsIt(t *testing.T) {
	f := startCodeFlow(t)
	token := f.app.Login(f.alice).RefreshToken
	var answers [2]*issuertest.Response
	var wg sync.WaitGroup
	for i := range answers {
		wg.Go(func() { answers[i] = f.refresh(token) })
	}
	wg.Wait()
	if answers[0].Tokens().RefreshToken != answers[1].Tokens().RefreshToken {
		t.Fatal("the family forked")
	}
	f.Advance(tokens.RefreshGrace)
	latest := f.refresh(answers[0].Tokens().RefreshToken).Tokens()
	f.refresh(token).Refused(http.StatusBadRequest, "invalid_grant", "used already")
	f.refresh(latest.RefreshToken).Refused(http.StatusBadRequest, "invalid_grant", "revoked")
	if f.Active(latest.AccessToken) {
		t.Error("an access token outlived its family")
	}
}

func TestRefreshFollowsPresentPolicy(t *testing.T) {
	f := startCodeFlow(t)
	token := f.app.Login(f.alice, "resource", shopURI, "scope", "orders:read orders:write", "authorization_details", "["+orderedWidget+"]").RefreshToken
	f.change(func(c *issuer.Client) { c.Scopes = []string{"orders:read"} })
	f.refresh(token, "scope", "orders:write").Refused(http.StatusBadRequest, "invalid_scope", "no longer allowed")
	got := f.refresh(token).Tokens()
	wantScope(t, got, "orders:read")

	f.change(func(c *issuer.Client) { c.DetailTypes = []string{"purchase"} })
	f.refresh(got.RefreshToken).Refused(http.StatusBadRequest, "invalid_authorization_details", "do not include order")
	f.change(func(c *issuer.Client) { c.Resources = []string{"bank"} })
	f.refresh(got.RefreshToken).Refused(http.StatusBadRequest, "invalid_grant", "no longer ask for the resource")
}

func TestOnlyOfflineGrantsOutliveTheSession(t *testing.T) {
	f := startCodeFlow(t, func(cfg *issuer.Config) { cfg.SignInLifetime = issuer.Duration(time.Hour) })
	elsewhere := f.SignIn("alice")
	online, offline := f.app.Login(f.alice), f.app.Login(f.alice, "scope", "openid offline_access")
	other := f.app.Login(elsewhere)
	f.alice.SignOut()
	if f.Active(online.AccessToken) || !f.Active(offline.AccessToken) || !f.Active(other.AccessToken) {
		t.Error("want only the online grant of that browser to end")
	}
	f.refresh(online.RefreshToken).Refused(http.StatusBadRequest, "invalid_grant", "revoked")

	f.Advance(time.Hour)
	f.refresh(other.RefreshToken).Refused(http.StatusBadRequest, "invalid_grant", "no longer signed in")
	f.refresh(offline.RefreshToken).Want(http.StatusOK)
}

func TestANewPasswordEndsWhatTheOldOneGranted(t *testing.T) {
	f := startCodeFlow(t)
	f.Admin(http.MethodPost, "/users", `{"name":"carol","password":"`+issuertest.Password+`"}`).Want(http.StatusCreated)
	stolen, bystander := f.app.Login(f.SignIn("carol"), "scope", "offline_access"), f.app.Login(f.alice, "scope", "offline_access")
	f.Admin(http.MethodPut, "/users/carol/password", `{"password":"one that the thief lacks"}`).Want(http.StatusNoContent)
	if f.Active(stolen.AccessToken) {
		t.Error("the access token outlived the password")
	}
	f.refresh(stolen.RefreshToken).Refused(http.StatusBadRequest, "invalid_grant", "revoked")
	f.refresh(bystander.RefreshToken).Want(http.StatusOK)
}
