package people

import (
	"context"
	"errors"
	"fmt"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

// ConfiguredUser is a user as the config lists them.
type ConfiguredUser struct{ Name, PasswordHash string }

// Sync brings the accounts in line with the config: its users, and its upstream
// provider's URL, if any. Whoever has left it is disabled, not erased, so that a
// slip in the config destroys no vault.
func (u *Users) Sync(ctx context.Context, tx *database.Tx, configured []ConfiguredUser, provider string) error {
	listed := map[string]bool{}
	for _, c := range configured {
		id, err := u.configure(ctx, tx, c)
		if err != nil {
			return err
		}
		listed[id] = true
	}
	if _, err := tx.Exec(ctx, `UPDATE users SET enabled = TRUE WHERE issuer = $1 AND provider = $2 AND NOT enabled`, u.cfg.Issuer, provider); err != nil {
		return err
	}
	candidates, err := database.All(ctx, tx, database.Column[string], `
			SELECT id FROM users WHERE issuer = $1 AND enabled AND (source = $2 OR provider <> $3)`,
		u.cfg.Issuer, string(FromConfig), provider)
	if err != nil {
		return err
	}
	for _, id := range candidates {
		if listed[id] {
			continue
		}
		if err := u.disable(ctx, tx, id); err != nil {
			return err
		}
	}
	return nil
}

// configure takes over a user made by command, whom the same operator named,
// but never a provider's.
func (u *Users) configure(ctx context.Context, tx *database.Tx, c ConfiguredUser) (id string, err error) {
	user, err := u.AnyByName(ctx, tx, c.Name)
	switch {
	case errors.Is(err, ErrNoUser):
		user, err = u.insert(ctx, tx, User{Name: c.Name, Source: FromConfig, passwordHash: c.PasswordHash})
		return user.ID, err
	case err != nil:
		return "", err
	case user.Source == Erasing:
		return "", beingErased(c.Name)
	case user.Source == FromUpstream:
		return "", fmt.Errorf("user %s: the name belongs to a user of the upstream provider; choose another, or run `caddy pact users remove` first", c.Name)
	}
	_, err = tx.Exec(ctx, `UPDATE users SET name = $3, source = $4, enabled = TRUE WHERE issuer = $1 AND id = $2`,
		u.cfg.Issuer, user.ID, c.Name, string(FromConfig))
	if err != nil {
		return "", err
	}
	return user.ID, u.setHash(ctx, tx, user, c.PasswordHash)
}

// Federated returns the user whom a provider knows by subject. A newcomer gets
// a new name, or is refused if it is taken: a name never joins two accounts.
func (u *Users) Federated(ctx context.Context, provider, subject, name string) (user User, err error) {
	err = u.cfg.DB.Write(ctx, func(tx *database.Tx) error {
		user, err = u.BySubject(ctx, tx, Subject{Provider: provider, Value: subject})
		if !errors.Is(err, ErrNoUser) {
			return err
		}
		if user, err = u.insert(ctx, tx, User{Name: name, Source: FromUpstream}); err != nil {
			return err
		}
		_, err = tx.Exec(ctx, `UPDATE users SET provider = $3, subject = $4 WHERE issuer = $1 AND id = $2`, u.cfg.Issuer, user.ID, provider, subject)
		return err
	})
	return user, err
}
