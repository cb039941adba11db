package issuer

import (
	"context"
	"net/http"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/issuer/internal/keyring"
	"github.com/caddy-pact/caddy-pact/issuer/internal/oauth"
)

func (s *Server) mountKeys(context.Context) error {
	s.site.API("GET /jwks", s.serveJWKS)
	s.site.Metadata.JWKSURI = s.site.URL("/jwks")
	s.handleAdmin("GET /keys", s.listKeys)
	s.handleAdmin("POST /keys/rotate", s.rotateKeys)
	s.every(min(time.Minute, s.cfg.KeyRotation.Or(keyring.DefaultRotation)), "rotating keys", s.keys.RotateIfDue)
	return nil
}

func (s *Server) serveJWKS(w http.ResponseWriter, r *http.Request) error {
	jwks, err := s.keys.JWKS(r.Context())
	if err != nil {
		return err
	}
	// A new key signs at once, so a shared cache must not hide it.
	w.Header().Set("Cache-Control", "no-cache")
	return oauth.WriteJSON(w, http.StatusOK, jsontext.Value(jwks))
}

func (s *Server) listKeys(w http.ResponseWriter, r *http.Request) error {
	keys, err := s.keys.List(r.Context())
	if err != nil {
		return err
	}
	return oauth.WriteJSON(w, http.StatusOK, keys)
}

func (s *Server) rotateKeys(w http.ResponseWriter, r *http.Request) error {
	rotate := s.keys.Rotate
	if query := r.URL.Query(); query.Get("now") == "true" {
		rotate = s.keys.Replace
	} else if query.Has("now") && query.Get("now") != "false" {
		// A slip must not leave a leaked key published.
		return oauth.Invalid("invalid_request", "now must be true or false")
	}
	if err := rotate(r.Context()); err != nil {
		return err
	}
	return s.listKeys(w, r)
}
