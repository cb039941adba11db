package caddymodule

import (
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/caddy-pact/caddy-pact/issuer"
)

// Each block is checked as if allow_private_fetch were set, since that may come
// later; the issuer's own check has the last word.
func workloadsOptions(cfg *issuer.Config) options {
	return options{
		"attester": repeated(func(d *caddyfile.Dispenser) error { return parseAttester(d, cfg) }),
		"spiffe":   repeated(func(d *caddyfile.Dispenser) error { return parseTrustDomain(d, cfg) }),
	}
}

func parseAttester(d *caddyfile.Dispenser, cfg *issuer.Config) error {
	attester, start := issuer.Attester{}, source(d)
	if err := readArgs(d, "ISSUER", &attester.Issuer); err != nil {
		return err
	}
	if err := parseBlock(d, "attester", options{
		"name":      stringOption(&attester.Name),
		"jwks_uri":  stringOption(&attester.JWKSURI),
		"jwks_file": stringOption(&attester.JWKSFile),
		"clients":   repeated(listOption(&attester.Clients).parse),
	}); err != nil {
		return err
	}
	cfg.Attesters = append(cfg.Attesters, attester)
	return at(start, attester.Validate(true))
}

func parseTrustDomain(d *caddyfile.Dispenser, cfg *issuer.Config) error {
	domain, start := issuer.TrustDomain{}, source(d)
	if err := readArgs(d, "DOMAIN", &domain.Name); err != nil {
		return err
	}
	if err := parseBlock(d, "spiffe", options{
		"bundle_file":     stringOption(&domain.BundleFile),
		"bundle_endpoint": stringOption(&domain.BundleEndpoint),
		"workload_api":    stringOption(&domain.WorkloadAPI),
		"expire_unused":   durationOption(&domain.ExpireUnused),
		"match":           repeated(func(d *caddyfile.Dispenser) error { return parseMatch(d, &domain) }),
	}); err != nil {
		return err
	}
	cfg.TrustDomains = append(cfg.TrustDomains, domain)
	return at(start, domain.Validate(true))
}

func parseMatch(d *caddyfile.Dispenser, domain *issuer.TrustDomain) error {
	var match issuer.WorkloadMatch
	if err := readArgs(d, "PATH", &match.Path); err != nil {
		return err
	}
	var client issuer.Client
	known := clientOptions(&client)
	known["pending"] = flagOption(&match.Pending)
	if err := parseBlock(d, "match", known); err != nil {
		return err
	}
	match.Policy, match.Metadata = client.Policy, client.Metadata
	domain.Matches = append(domain.Matches, match)
	return nil
}
