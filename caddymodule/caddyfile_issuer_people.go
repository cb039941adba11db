package caddymodule

import (
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/caddy-pact/caddy-pact/issuer"
)

func parseUser(d *caddyfile.Dispenser, cfg *issuer.Config) error {
	user, start := issuer.User{}, source(d)
	if err := readArgs(d, "NAME", &user.Name); err != nil {
		return err
	}
	if err := parseBlock(d, "user", options{"password_hash": stringOption(&user.PasswordHash)}); err != nil {
		return err
	}
	cfg.Users = append(cfg.Users, user)
	return at(start, user.Validate())
}

func parseGroup(d *caddyfile.Dispenser, cfg *issuer.Config) error {
	group, start := issuer.Group{}, source(d)
	if err := readArgs(d, "NAME USER...", &group.Name); err != nil {
		return err
	}
	group.Users = d.RemainingArgs()
	cfg.Groups = append(cfg.Groups, group)
	return at(start, group.Validate())
}

func parseUpstream(d *caddyfile.Dispenser, cfg *issuer.Config) error {
	upstream, start := new(issuer.Upstream), source(d)
	if err := readArgs(d, "URL", &upstream.URL); err != nil {
		return err
	}
	if err := parseBlock(d, "upstream", options{
		"client": once(func(d *caddyfile.Dispenser) error {
			return readArgs(d, "ID SECRET", &upstream.ClientID, &upstream.ClientSecret)
		}),
		"name":                   stringOption(&upstream.Name),
		"scopes":                 repeatedList(&upstream.Scopes),
		"username_claim":         stringOption(&upstream.UsernameClaim),
		"metadata_url":           stringOption(&upstream.MetadataURL),
		"trust_email":            repeatedList(&upstream.TrustEmail),
		"trust_unverified_email": flagOption(&upstream.TrustUnverifiedEmail),
		"subject_claim":          stringOption(&upstream.SubjectClaim),
		"groups_claim":           stringOption(&upstream.GroupsClaim),
		"allow_groups":           repeatedList(&upstream.AllowGroups),
		"groups_lifetime":        durationOption(&upstream.GroupsLifetime),
	}); err != nil {
		return err
	}
	cfg.Upstream = upstream
	return at(start, upstream.Validate())
}

func parseWebhook(d *caddyfile.Dispenser, cfg *issuer.Config) error {
	webhook, start := issuer.Webhook{}, source(d)
	if err := readArgs(d, "URL", &webhook.URL); err != nil {
		return err
	}
	if err := parseBlock(d, "webhook", options{
		"secret": stringOption(&webhook.Secret),
		"format": choiceOption(&webhook.Format, "slack"),
		"events": once(func(d *caddyfile.Dispenser) error {
			webhook.Events = new([]string)
			return listOption(webhook.Events).parse(d)
		}),
	}); err != nil {
		return err
	}
	cfg.Webhooks = append(cfg.Webhooks, webhook)
	return at(start, webhook.Validate())
}

// parseTier reads "tier NAME { … }". Tiers come lowest first.
func parseTier(d *caddyfile.Dispenser, cfg *issuer.Config) error {
	tier, start := issuer.Tier{}, source(d)
	if err := readArgs(d, "NAME", &tier.Name); err != nil {
		return err
	}
	if err := parseBlock(d, "tier", options{
		"acr":      stringOption(&tier.ACR),
		"checks":   repeatedList(&tier.Checks),
		"verified": flagOption(&tier.Verified),
	}); err != nil {
		return err
	}
	cfg.Tiers = append(cfg.Tiers, tier)
	return at(start, tier.Validate(cfg.Tiers[:len(cfg.Tiers)-1]))
}
