package caddymodule

import (
	"maps"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/issuer"
)

// mayFetchPrivately is what the check of a single block assumes, since allow_private_fetch
// may come on a later line. The check of the whole issuer has the last word.
const mayFetchPrivately = true

func parseClient(d *caddyfile.Dispenser, cfg *issuer.Config) error {
	client, start := issuer.Client{}, source(d)
	if err := readArgs(d, "ID", &client.ID); err != nil {
		return err
	}
	known := options{
		"secret":    stringOption(&client.Secret),
		"jwks_file": stringOption(&client.JWKSFile),
		"spiffe_id": stringOption(&client.SPIFFEID),
	}
	maps.Copy(known, clientOptions(&client))
	if err := parseBlock(d, "client", known); err != nil {
		return err
	}
	cfg.Clients = append(cfg.Clients, client)
	_, err := client.Client(mayFetchPrivately)
	return at(start, err)
}

// clientOptions are a client's policy and metadata, the latter under their names in the specifications.
func clientOptions(c *issuer.Client) options {
	return options{
		"agent":              flagOption(&c.Agent),
		"standard":           flagOption(&c.Standard),
		"scopes":             repeatedList(&c.Scopes),
		"resources":          repeatedList(&c.Resources),
		"agent_subject_type": stringOption(&c.AgentSubjectType),

		"client_name":      stringOption(&c.Name),
		"client_uri":       stringOption(&c.URI),
		"logo_uri":         stringOption(&c.LogoURI),
		"tos_uri":          stringOption(&c.TermsURI),
		"policy_uri":       stringOption(&c.PolicyURI),
		"contacts":         repeatedList(&c.Contacts),
		"software_id":      stringOption(&c.SoftwareID),
		"software_version": stringOption(&c.SoftwareVersion),
		"application_type": stringOption(&c.ApplicationType),

		"grant_types":                 repeatedList(&c.GrantTypes),
		"response_types":              repeatedList(&c.ResponseTypes),
		"redirect_uris":               repeatedList(&c.RedirectURIs),
		"authorization_details_types": repeatedList(&c.DetailTypes),

		"token_endpoint_auth_method":      stringOption(&c.AuthMethod),
		"token_endpoint_auth_signing_alg": stringOption(&c.AuthAlgorithm),
		"jwks":                            jsonOption(&c.JWKS),
		"jwks_uri":                        stringOption(&c.JWKSURI),
		"httpsig_key_binding_method":      stringOption(&c.KeyBindingMethod),
		"httpsig_bound_access_token_kid":  stringOption(&c.BoundKeyID),

		"subject_type":                 stringOption(&c.SubjectType),
		"sector_identifier_uri":        stringOption(&c.SectorIdentifierURI),
		"id_token_signed_response_alg": stringOption(&c.IDTokenAlgorithm),
		"default_max_age":              optionalIntOption(&c.DefaultMaxAge),
		"default_acr_values":           repeatedList(&c.DefaultACRValues),

		"post_logout_redirect_uris":           repeatedList(&c.PostLogoutRedirectURIs),
		"backchannel_logout_uri":              stringOption(&c.LogoutURI),
		"backchannel_logout_session_required": booleanOption(&c.LogoutSessionRequired),
		"backchannel_token_delivery_mode":     stringOption(&c.CIBADeliveryMode),
	}
}

// booleanOption reads a flag that metadata would spell with true or false.
func booleanOption(target *bool) option {
	return once(func(d *caddyfile.Dispenser) error {
		name := d.Val()
		*target = !d.NextArg() || d.Val() == "true"
		if !*target && d.Val() != "false" {
			return d.Errf("%s: expected true, false or nothing", name)
		}
		return nil
	})
}

// jsonOption reads one argument of JSON, which backticks or a heredoc keep whole.
func jsonOption(target *jsontext.Value) option {
	return once(func(d *caddyfile.Dispenser) error {
		name := d.Val()
		if !d.NextArg() || !jsontext.Value(d.Val()).IsValid() {
			return d.Errf("%s: expected JSON, in backticks", name)
		}
		*target = jsontext.Value(d.Val())
		return nil
	})
}

// parseStandardClients reads "standard_clients [{ … }]".
func parseStandardClients(d *caddyfile.Dispenser, cfg *issuer.Config) error {
	policy := new(issuer.StandardClients)
	cfg.StandardClients = policy
	return parseBlock(d, "standard_clients", options{
		"registration": choiceOption(&policy.Registration, "open", "closed"),
		"allow":        repeatedList(&policy.Allow),
		"scopes":       repeatedList(&policy.Scopes),
		"resources":    repeatedList(&policy.Resources),
	})
}

// parseRegistration reads "registration [open] { … }".
func parseRegistration(d *caddyfile.Dispenser, cfg *issuer.Config) error {
	policy, start := new(issuer.Registration), source(d)
	if policy.Open = d.NextArg(); policy.Open && d.Val() != "open" {
		return d.Err(`registration: expected "open", or a block with an initial_token`)
	}
	if err := parseBlock(d, "registration", options{
		"initial_token":       stringOption(&policy.InitialToken),
		"scopes":              repeatedList(&policy.Scopes),
		"resources":           listOption(&policy.Resources),
		"grant_types":         listOption(&policy.GrantTypes),
		"id_token_algorithms": listOption(&policy.IDTokenAlgorithms),
		"agent":               flagOption(&policy.Agent),
		"max_clients":         intOption(&policy.MaxClients, 1),
	}); err != nil {
		return err
	}
	cfg.Registration = policy
	return at(start, policy.Validate())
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
		"clients":   repeatedList(&attester.Clients),
	}); err != nil {
		return err
	}
	cfg.Attesters = append(cfg.Attesters, attester)
	return at(start, attester.Validate(mayFetchPrivately))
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
	return at(start, domain.Validate(mayFetchPrivately))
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
