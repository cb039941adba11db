package caddymodule

import (
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/caddy-pact/caddy-pact/issuer"
)

func disclosureOptions(cfg *issuer.Config) options {
	return options{
		"tier":              repeated(func(d *caddyfile.Dispenser) error { return parseTier(d, cfg) }),
		"identity_ttl":      durationOption(&cfg.IdentityTTL),
		"ciba_identity_ttl": durationOption(&cfg.CIBAIdentityTTL),
	}
}

// parseTier reads "tier NAME { … }". Tiers come lowest first.
func parseTier(d *caddyfile.Dispenser, cfg *issuer.Config) error {
	tier, start := issuer.Tier{}, source(d)
	if err := readArgs(d, "NAME", &tier.Name); err != nil {
		return err
	}
	if err := parseBlock(d, "tier", options{
		"acr":      stringOption(&tier.ACR),
		"checks":   repeated(listOption(&tier.Checks).parse),
		"verified": flagOption(&tier.Verified),
	}); err != nil {
		return err
	}
	cfg.Tiers = append(cfg.Tiers, tier)
	return at(start, tier.Validate(cfg.Tiers[:len(cfg.Tiers)-1]))
}
