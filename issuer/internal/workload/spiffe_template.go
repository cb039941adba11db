package workload

import (
	"cmp"
	"slices"

	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
	"github.com/caddy-pact/caddy-pact/narrowing"
)

const maxNameBytes = 200

// template is a [Match] that has been checked.
//
// Of a workload's client only a record is stored: its ID, whether it is pending,
// and what its first SVID asked for. The client is the template cut down to that
// record, so the operator's edits hold at once and no SVID can add anything.
type template struct {
	path   pattern
	client clients.Client
}

// statement is the metadata that a JWT-SVID can hold, as a software statement
// would (RFC 7591 section 2.3). Its other claims have no say.
type statement struct {
	Name         string       `json:"client_name"`
	Scope        claims.Scope `json:"scope"`
	GrantTypes   []string     `json:"grant_types"`
	RedirectURIs []string     `json:"redirect_uris"`
}

func (d *domain) template(id spiffeid.ID) *template {
	if i := slices.IndexFunc(d.templates, func(t *template) bool { return t.path.matches(id) }); i >= 0 {
		return d.templates[i]
	}
	return nil
}

// record returns what to store of a new client, or refuses a statement that asks for more than the template.
func (t *template) record(id spiffeid.ID, asked statement) (*clients.Client, error) {
	if extra := narrowing.MissingScopes(asked.RedirectURIs, t.client.RedirectURIs); extra != nil {
		return nil, web.Invalid("invalid_redirect_uri", "the SVID claims the redirect URI %s, which this workload is not allowed", extra[0])
	}
	if extra := narrowing.MissingScopes(asked.Scope, t.client.Scopes); extra != nil {
		return nil, web.Invalid("invalid_client_metadata", "the SVID claims the scope %s, which this workload is not allowed", extra[0])
	}
	if extra := narrowing.MissingScopes(asked.GrantTypes, t.client.GrantTypes); extra != nil {
		return nil, web.Invalid("invalid_client_metadata", "the SVID claims the grant type %s, which this workload is not allowed", extra[0])
	}
	if len(asked.Name) > maxNameBytes || !web.IsText(asked.Name) {
		return nil, web.Invalid("invalid_client_metadata", "the SVID's client_name must be text of up to %d bytes", maxNameBytes)
	}
	return &clients.Client{
		ID: id.String(), Origin: clients.FirstUse, Pending: t.client.Pending,
		Policy:   clients.Policy{Scopes: asked.Scope},
		Metadata: clients.Metadata{Name: asked.Name, GrantTypes: asked.GrantTypes, RedirectURIs: asked.RedirectURIs},
	}, nil
}

func (t *template) derive(record *clients.Client) *clients.Client {
	c := t.client
	c.ID, c.SPIFFEID, c.Pending = record.ID, record.ID, record.Pending
	c.Name = cmp.Or(c.Name, record.Name)
	c.Scopes = narrowed(c.Scopes, record.Scopes)
	c.GrantTypes = narrowed(c.GrantTypes, record.GrantTypes)
	c.RedirectURIs = narrowed(c.RedirectURIs, record.RedirectURIs)
	return &c
}

// narrowed returns those of allowed that were asked for, or all if none was.
func narrowed(allowed, asked []string) []string {
	if len(asked) == 0 {
		return allowed
	}
	return clients.Within(allowed, asked)
}
