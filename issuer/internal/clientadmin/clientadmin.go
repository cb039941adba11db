// Package clientadmin is the operator's API for clients.
package clientadmin

import (
	"errors"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/oauth"
)

// API serves routes whose {id} is a client's, escaped as one path segment.
type API struct {
	Clients *clients.Registry
	Log     *zap.Logger
}

type listed struct {
	ID     string         `json:"client_id"`
	Name   string         `json:"client_name,omitempty"`
	Origin clients.Origin `json:"origin"`
	// Status is "unmatched" for a stored client that the configuration no longer admits.
	Status       string    `json:"status"`
	GrantTypes   []string  `json:"grant_types"`
	Scopes       []string  `json:"scopes"`
	RedirectURIs []string  `json:"redirect_uris"`
	CreatedAt    time.Time `json:"created_at,omitzero"`
	ExpiresAt    time.Time `json:"expires_at,omitzero"`
}

func describe(c *clients.Client) listed {
	l := listed{ID: c.ID, Name: c.Name, Origin: c.Origin, Status: "active", GrantTypes: c.GrantTypes, Scopes: c.Scopes, RedirectURIs: c.RedirectURIs}
	if c.Pending {
		l.Status = "pending"
	}
	return l
}

// List answers with the configured clients and then the stored ones.
func (a API) List(w http.ResponseWriter, r *http.Request) error {
	entries, err := a.Clients.Entries(r.Context())
	if err != nil {
		return err
	}
	var all []listed
	for _, client := range a.Clients.ConfiguredClients() {
		all = append(all, describe(client))
	}
	for _, entry := range entries {
		l := listed{ID: entry.Record.ID, Origin: entry.Record.Origin, Status: "unmatched"}
		if client := a.Clients.Client(entry); client != nil {
			l = describe(client)
		}
		l.CreatedAt, l.ExpiresAt = entry.CreatedAt.UTC(), entry.ExpiresAt.UTC()
		all = append(all, l)
	}
	return oauth.WriteJSON(w, http.StatusOK, all)
}

// Approve lets a pending workload in.
func (a API) Approve(w http.ResponseWriter, r *http.Request) error {
	id := r.PathValue("id")
	return a.answer(w, "approved a client", id, a.Clients.Approve(r.Context(), id))
}

// Remove deletes a stored client, with all that it was given.
func (a API) Remove(w http.ResponseWriter, r *http.Request) error {
	id := r.PathValue("id")
	return a.answer(w, "removed a client", id, a.Clients.Remove(r.Context(), id))
}

func (a API) answer(w http.ResponseWriter, done, id string, err error) error {
	switch {
	case errors.Is(err, clients.ErrUnknown) && a.Clients.IsConfigured(id):
		return refusal.New(http.StatusConflict, "invalid_request", "client %s is in the configuration; change it there", id)
	case errors.Is(err, clients.ErrUnknown):
		return refusal.New(http.StatusNotFound, "not_found", "there is no client %s; a workload becomes one with its first request", id)
	case err != nil:
		return err
	}
	a.Log.Info(done, zap.String("client", id))
	w.WriteHeader(http.StatusNoContent)
	return nil
}
