package account

import (
	"net/http"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer/internal/oauth"
	"github.com/caddy-pact/caddy-pact/issuer/internal/users"
)

func (a *Account) mountAdmin() {
	for pattern, e := range map[string]oauth.Endpoint{
		"GET /users":                    a.listUsers,
		"POST /users":                   a.addUser,
		"DELETE /users/{name}":          a.removeUser,
		"PUT /users/{name}/password":    a.setPassword,
		"POST /users/{name}/invitation": a.inviteUser,
	} {
		a.cfg.HandleAdmin(pattern, e)
	}
}

// listedUser is what an operator sees of a user.
type listedUser struct {
	Name      string       `json:"name"`
	Source    users.Source `json:"source"`
	Enabled   bool         `json:"enabled"`
	Password  bool         `json:"password"`
	Passkeys  int          `json:"passkeys"`
	CreatedAt time.Time    `json:"created_at"`
}

func listed(u users.User, passkeys int) listedUser {
	return listedUser{u.Name, u.Source, u.Enabled, u.HasPassword(), passkeys, u.Created.UTC().Truncate(time.Second)}
}

func (a *Account) listUsers(w http.ResponseWriter, r *http.Request) error {
	all, err := a.cfg.Users.List(r.Context())
	if err != nil {
		return err
	}
	list := make([]listedUser, len(all))
	for i, user := range all {
		passkeys, err := a.cfg.Passkeys.List(r.Context(), a.cfg.DB, user.ID)
		if err != nil {
			return err
		}
		list[i] = listed(user, len(passkeys))
	}
	return oauth.WriteJSON(w, http.StatusOK, list)
}

type userRequest struct {
	Name     string `json:"name"`
	Password string `json:"password"`
}

func (a *Account) addUser(w http.ResponseWriter, r *http.Request) error {
	var req userRequest
	if err := oauth.ReadJSON(r, &req); err != nil {
		return err
	}
	user, err := a.cfg.Users.Add(r.Context(), req.Name, req.Password)
	if err != nil {
		return err
	}
	return oauth.WriteJSON(w, http.StatusCreated, listed(user, 0))
}

func (a *Account) removeUser(w http.ResponseWriter, r *http.Request) error {
	if err := a.cfg.Users.Erase(r.Context(), r.PathValue("name")); err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

func (a *Account) setPassword(w http.ResponseWriter, r *http.Request) error {
	var req userRequest
	if err := oauth.ReadJSON(r, &req); err != nil {
		return err
	}
	if err := a.cfg.Users.SetPassword(r.Context(), r.PathValue("name"), req.Password); err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

func (a *Account) inviteUser(w http.ResponseWriter, r *http.Request) error {
	issued, err := a.invite(r.Context(), r.PathValue("name"))
	if err != nil {
		return err
	}
	return oauth.WriteJSON(w, http.StatusCreated, issued)
}
