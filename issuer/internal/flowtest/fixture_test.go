package flowtest

import (
	"testing"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

// shopFixture runs [issuertest.ShopConfig]. Alice is signed in with a passkey, and has an agent under the public client.
type shopFixture struct {
	*issuertest.Issuer
	alice *issuertest.Browser
	agent issuertest.Agent
}

func startShop(t *testing.T, changes ...func(*issuer.Config)) *shopFixture {
	t.Helper()
	t.Parallel()
	cfg := issuertest.ShopConfig()
	for _, change := range changes {
		change(&cfg)
	}
	i := issuertest.Start(t, cfg)
	alice := i.Browser().Enrol("alice")
	return &shopFixture{i, alice, i.Client("assistant", "").LoginAgent(alice)}
}

func withoutPolicies(cfg *issuer.Config) { cfg.HostPolicies = nil }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantEqual[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
