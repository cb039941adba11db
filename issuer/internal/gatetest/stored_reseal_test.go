package gatetest

import (
	"bytes"
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/testkit/databasetest"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func withNewSecret(cfg issuer.Config) issuer.Config {
	cfg.PreviousSecret, cfg.Secret = cfg.Secret, strings.Repeat("n", 32)
	return cfg
}

func TestChangingTheSecretChangesNoName(t *testing.T) {
	w, webhook := populate(t, databasetest.Open(t))
	old, cfg := w.Config, withNewSecret(w.Config)
	must(t, w.Reload(cfg))
	must(t, w.Reload(cfg)) // as a second node, or a restart, would
	if err := w.Reload(old); !errors.Is(err, secret.ErrCannotOpen) {
		t.Errorf("with the old secret: %v", err)
	}
	cfg.PreviousSecret = ""
	must(t, w.Reload(cfg))

	if n := w.Rows("push_subscriptions"); n != 0 {
		t.Errorf("%d subscriptions to the old VAPID key are left", n)
	}
	webhook.Status.Store(http.StatusOK)
	w.DrainOutbox()
	if log := w.LogText(); strings.Contains(log, secret.ErrCannotOpen.Error()) {
		t.Errorf("a waiting notification was lost:\n%s", log)
	}
	resume(t, cfg, w.DB, w.held).wantEverything()
}

func TestAChangeOfSecretThatFailsChangesNothing(t *testing.T) {
	w, webhook := populate(t, databasetest.Open(t))
	webhook.Status.Store(http.StatusOK)
	w.DrainOutbox()
	before := w.backup()
	for previous, reason := range map[string]string{
		strings.Repeat("x", 32): "neither secret nor previous_secret fits",
		strings.Repeat("n", 32): "previous_secret: expected the old value",
		"short":                 "previous_secret: expected 32 bytes",
	} {
		cfg := withNewSecret(w.Config)
		cfg.PreviousSecret = previous
		if err := w.Reload(cfg); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("got %v, want %q", err, reason)
		}
	}
	databasetest.AfterDelete(t, w.DB, "push_subscriptions", `UPDATE issuers SET pairwise_check = NULL`) // fails the last step
	if err := w.Reload(withNewSecret(w.Config)); err == nil || !strings.Contains(err.Error(), "pairwise_check") {
		t.Errorf("got %v", err)
	}
	if !bytes.Equal(w.backup(), before) {
		t.Error("the database was changed")
	}
}

func TestANodeLeftOnTheOldSecretDestroysNothing(t *testing.T) {
	stale, webhook := populate(t, databasetest.Open(t))
	webhook.Status.Store(http.StatusOK)
	stale.DrainOutbox()
	fresh := resume(t, withNewSecret(storedConfig()), stale.DB, stale.held)

	stale.browser.Open(stale.app.Push().URL).Expect(http.StatusServiceUnavailable)
	stale.Browser().Open(stale.Invite("dora")).Submit("Continue without a passkey").Follow("Set up your vault").
		Submit("Lock it with a passphrase", "passphrase", issuertest.Passphrase).Expect(http.StatusServiceUnavailable)
	fresh.wantAccounts()
}

func TestAChangeOfSecretBlessesNoForgedConsent(t *testing.T) {
	w, _ := populate(t, databasetest.Open(t))
	w.Exec(`UPDATE consents SET scopes = scopes || ' purchase'`)
	must(t, w.Reload(withNewSecret(w.Config)))
	if page := w.browser.Open(w.app.Push("prompt", "none").URL); page.Location.Query().Get("error") != "consent_required" {
		t.Errorf("got %v", page.Location)
	}
}

func TestANodeLeftOnTheOldSecretIssuesNothingAndIsNotReady(t *testing.T) {
	stale, _ := populate(t, databasetest.Open(t))
	fresh := resume(t, withNewSecret(storedConfig()), stale.DB, stale.held)

	if _, err := stale.Server().Keys().Keys(t.Context()); !errors.Is(err, secret.ErrCannotOpen) {
		t.Errorf("reading its keys: %v", err)
	}
	// Its successor would differ from the other nodes', which would take a retry for a theft.
	stale.app.Token("refresh_token", "refresh_token", stale.RefreshToken).Want(http.StatusServiceUnavailable)
	fresh.app.Token("refresh_token", "refresh_token", fresh.RefreshToken).Tokens()
}

func TestANodeWithAnotherPairwiseSecretResealsNothing(t *testing.T) {
	w, webhook := populate(t, databasetest.Open(t))
	webhook.Status.Store(http.StatusOK)
	w.DrainOutbox()
	before, cfg := w.backup(), withNewSecret(w.Config)
	cfg.PairwiseSecret = strings.Repeat("x", 32)
	if err := w.Reload(cfg); !errors.Is(err, secret.ErrOtherPairwise) {
		t.Errorf("got %v", err)
	}
	if !bytes.Equal(w.backup(), before) {
		t.Error("the database was changed")
	}
	cfg.ResetPairwiseNames = true
	must(t, w.Reload(cfg))
}
