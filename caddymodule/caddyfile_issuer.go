package caddymodule

import (
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/caddy-pact/caddy-pact/internal/profile"
	"github.com/caddy-pact/caddy-pact/issuer"
)

// parseIssuer reads "issuer URL { … }" in the global option pact.
func parseIssuer(d *caddyfile.Dispenser) (*issuer.Config, error) {
	cfg, start := new(issuer.Config), source(d)
	if err := readArgs(d, "URL", &cfg.URL); err != nil {
		return nil, err
	}
	if err := parseBlock(d, "issuer", issuerOptions(cfg)); err != nil {
		return nil, err
	}
	return cfg, at(start, cfg.Validate())
}

func issuerOptions(cfg *issuer.Config) options {
	into := func(parse func(*caddyfile.Dispenser, *issuer.Config) error) func(*caddyfile.Dispenser) error {
		return func(d *caddyfile.Dispenser) error { return parse(d, cfg) }
	}
	return options{
		"secret":          stringOption(&cfg.Secret),
		"previous_secret": stringOption(&cfg.PreviousSecret),
		"pairwise_secret": stringOption(&cfg.PairwiseSecret),
		"profile_version": once(func(d *caddyfile.Dispenser) error {
			if err := readArgs(d, "MAJOR.MINOR", &cfg.ProfileVersion); err != nil {
				return err
			}
			return at(source(d), profile.Check(cfg.ProfileVersion))
		}),
		"reset_pairwise_names": flagOption(&cfg.ResetPairwiseNames),
		"token_lifetime":       durationOption(&cfg.TokenLifetime),
		"max_depth":            optionalIntOption(&cfg.MaxDepth),
		"dpop_nonce":           choiceOption(&cfg.DPoPNonce, "required"),
		"key_rotation":         durationOption(&cfg.KeyRotation),
		"audit_retention":      durationOption(&cfg.AuditRetention),
		"key_overlap":          durationOption(&cfg.KeyOverlap),
		"ca_file":              stringOption(&cfg.CAFile),
		"allow_private_fetch":  flagOption(&cfg.AllowPrivateFetch),
		"resource":             repeated(into(parseResource)),
		"connection":           repeated(into(parseConnection)),

		"client":           repeated(into(parseClient)),
		"registration":     once(into(parseRegistration)),
		"standard_clients": once(into(parseStandardClients)),
		"attester":         repeated(into(parseAttester)),
		"spiffe":           repeated(into(parseTrustDomain)),

		"name":              stringOption(&cfg.Name),
		"logo":              stringOption(&cfg.Logo),
		"sign_in_lifetime":  durationOption(&cfg.SignInLifetime),
		"user":              repeated(into(parseUser)),
		"group":             repeated(into(parseGroup)),
		"upstream":          once(into(parseUpstream)),
		"webhook":           repeated(into(parseWebhook)),
		"tier":              repeated(into(parseTier)),
		"identity_ttl":      durationOption(&cfg.IdentityTTL),
		"ciba_identity_ttl": durationOption(&cfg.CIBAIdentityTTL),

		"capability":   repeated(into(parseCapability)),
		"host_policy":  repeated(into(parseHostPolicy)),
		"session_idle": durationOption(&cfg.SessionIdle),
		"session_max":  durationOption(&cfg.SessionMax),
	}
}

func parseResource(d *caddyfile.Dispenser, cfg *issuer.Config) error {
	resource, start := issuer.Resource{}, source(d)
	if err := readArgs(d, "ID", &resource.ID); err != nil {
		return err
	}
	if err := parseBlock(d, "resource", options{
		"uri":         stringOption(&resource.URI),
		"scopes":      repeatedList(&resource.Scopes),
		"secret":      stringOption(&resource.Secret),
		"first_party": flagOption(&resource.FirstParty),
	}); err != nil {
		return err
	}
	cfg.Resources = append(cfg.Resources, resource)
	return at(start, resource.Validate())
}

func parseConnection(d *caddyfile.Dispenser, cfg *issuer.Config) error {
	c, start := issuer.Connection{}, source(d)
	if err := readArgs(d, "NAME", &c.Name); err != nil {
		return err
	}
	if err := parseBlock(d, "connection", options{
		"api_key":       flagOption(&c.APIKey),
		"authorize_url": stringOption(&c.AuthorizeURL),
		"token_url":     stringOption(&c.TokenURL),
		"discover":      stringOption(&c.Discover),
		"scopes":        repeatedList(&c.Scopes),
		"client": once(func(d *caddyfile.Dispenser) error {
			err := readArgs(d, "ID [SECRET]", &c.ClientID)
			d.Args(&c.ClientSecret)
			return err
		}),
	}); err != nil {
		return err
	}
	cfg.Connections = append(cfg.Connections, c)
	return at(start, c.Validate())
}
