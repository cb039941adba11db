package people

import (
	"context"
	"errors"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

// Add makes a user. Without a password they can sign in only by invitation, and
// then by passkey.
func (u *Users) Add(ctx context.Context, name, password string) (user User, err error) {
	if err := ValidateName(name); err != nil {
		return User{}, invalid("%v", err)
	}
	var hash string
	if password != "" {
		if hash, err = hashPassword(ctx, password); err != nil {
			return User{}, err
		}
	}
	err = u.cfg.DB.Write(ctx, func(tx *database.Tx) error {
		user, err = u.insert(ctx, tx, User{Name: name, Source: FromCommand, passwordHash: hash})
		return err
	})
	return user, err
}

// Ensure returns the user of this name, who is made if there is none.
func (u *Users) Ensure(ctx context.Context, tx *database.Tx, name string) (user User, created bool, err error) {
	user, err = u.AnyByName(ctx, tx, name)
	if user.Source == Erasing {
		return User{}, false, beingErased(name)
	}
	if err == nil && !user.Enabled {
		return User{}, false, conflict("%q has left the config: put the user back, or remove them first", name)
	}
	if !errors.Is(err, ErrNoUser) {
		return user, false, err
	}
	if err := ValidateName(name); err != nil {
		return User{}, false, invalid("%v", err)
	}
	user, err = u.insert(ctx, tx, User{Name: name, Source: FromCommand})
	return user, true, err
}

// SetPassword replaces the password of a user who was made by command.
func (u *Users) SetPassword(ctx context.Context, name, password string) error {
	hash, err := hashPassword(ctx, password)
	if err != nil {
		return err
	}
	return u.cfg.DB.Write(ctx, func(tx *database.Tx) error {
		user, err := u.AnyByName(ctx, tx, name)
		switch {
		case err != nil:
			return err
		case user.Source == Erasing:
			return beingErased(name)
		case user.Source == FromConfig:
			return conflict("%q comes from the config: change password_hash there", name)
		case user.Source == FromUpstream:
			return conflict("%q signs in at the upstream provider, and has no password here", name)
		}
		return u.setHash(ctx, tx, user, hash)
	})
}

func (u *Users) setHash(ctx context.Context, tx *database.Tx, user User, hash string) error {
	_, err := tx.Exec(ctx, `UPDATE users SET password_hash = $3 WHERE issuer = $1 AND id = $2`, u.cfg.Issuer, user.ID, hash)
	if err != nil || !user.HasPassword() || user.passwordHash == hash {
		return err
	}
	return u.cfg.Lifecycle.PasswordChanged(ctx, tx, user.ID)
}

// disable tells the lifecycle first, while that can still look the user up.
func (u *Users) disable(ctx context.Context, tx *database.Tx, id string) error {
	if err := u.cfg.Lifecycle.UserDisabled(ctx, tx, id); err != nil {
		return err
	}
	tx.InvalidateFor(id)
	_, err := tx.Exec(ctx, `UPDATE users SET enabled = FALSE, password_hash = '' WHERE issuer = $1 AND id = $2`, u.cfg.Issuer, id)
	return err
}
