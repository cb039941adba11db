package issuer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/issuer/internal/assurance"
	"github.com/caddy-pact/caddy-pact/issuer/internal/disclosure"
	"github.com/caddy-pact/caddy-pact/issuer/internal/unlock"
	"github.com/caddy-pact/caddy-pact/issuer/internal/vault"
	"github.com/caddy-pact/caddy-pact/issuer/internal/vaultpage"
	"github.com/caddy-pact/caddy-pact/issuer/internal/verification"
)

const (
	defaultIdentityTTL     = 5 * time.Minute
	defaultCIBAIdentityTTL = 10 * time.Minute
	maxIdentityTTL         = time.Hour
)

// Tier is one level of assurance.
type Tier = assurance.Tier

func (c *Config) validateDisclosure() error {
	_, err := assurance.New(c.Tiers)
	return errors.Join(err, checkIdentityTTL("identity_ttl", c.IdentityTTL), checkIdentityTTL("ciba_identity_ttl", c.CIBAIdentityTTL))
}

func checkIdentityTTL(name string, ttl Duration) error {
	if d := ttl.Or(defaultIdentityTTL); d < time.Second || d > maxIdentityTTL {
		return fmt.Errorf("%s: expected between 1s and 1h", name)
	}
	return nil
}

type disclosureParts struct {
	verifications *verification.Store
	disclosure    *disclosure.Service
}

func (s *Server) mountDisclosure(context.Context) error {
	ladder, err := assurance.New(s.cfg.Tiers)
	if err != nil {
		return err
	}
	pairwise, err := secret.New([]byte(s.cfg.PairwiseSecret))
	if err != nil {
		return err
	}
	db, metadata := s.storage.DB, &s.site.Metadata
	metadata.ACRValues = ladder.ACRValues()
	metadata.Scopes = append(metadata.Scopes, assurance.Scopes()...)
	metadata.Claims = append(metadata.Claims, assurance.ClaimNames()...)

	vaults := vault.New(vault.Config{DB: db, Issuer: s.cfg.URL, Secret: s.secret})
	s.users.OnErase(vaults.Delete)
	unlocker := &unlock.Unlocker{Vaults: vaults, Passkeys: s.passkeys, Throttle: s.throttle}
	s.disclosure = disclosure.New(disclosure.Config{
		Site: s.site, DB: db, Secret: s.secret, Throttle: s.throttle, Pages: s.pages, Users: s.users, Sessions: s.sessions,
		Passkeys: s.passkeys, Vaults: vaults, Unlocker: unlocker, Staged: s.stagingStore(), Now: s.now,
		TTL: s.cfg.IdentityTTL.Or(defaultIdentityTTL), BackchannelTTL: s.cfg.CIBAIdentityTTL.Or(defaultCIBAIdentityTTL),
	})
	vaultURL := s.site.URL(vaultpage.Path)
	vaultpage.Mount(vaultpage.Config{
		URL: vaultURL, DB: db, Throttle: s.throttle, Pages: s.pages, Sessions: s.sessions, Passkeys: s.passkeys, Account: s.account,
		Vaults: vaults, Unlocker: unlocker, OnDelete: s.disclosure.Withdraw, Now: s.now,
	})
	s.verifications = verification.New(verification.Config{Issuer: s.cfg.URL, Ladder: ladder, Pairwise: pairwise})
	verification.API{
		DB: db, Store: s.verifications, Users: s.users, Vaults: vaults, Tokens: s.tokens, VaultURL: vaultURL,
	}.Mount(s.site, s.admin)
	return nil
}
