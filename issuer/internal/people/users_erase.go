package people

import (
	"context"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

// Erase ends a user's access and deletes everything about them. If it fails after
// the first step, they stay as [Erasing] until it is called again. A later user of
// the same name is another person.
func (u *Users) Erase(ctx context.Context, name string) error {
	id, err := u.cutOff(ctx, name)
	if err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx) // there is no way back, so it need not stop with its caller
	for _, rows := range u.cfg.Lifecycle.History() {
		if err := u.cfg.DB.DeleteInBatches(ctx, rows, u.cfg.Issuer, id); err != nil {
			return err
		}
	}
	return u.cfg.DB.Write(ctx, func(tx *database.Tx) error {
		if err := u.cfg.Lifecycle.UserErased(ctx, tx, id); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, `DELETE FROM users WHERE issuer = $1 AND id = $2`, u.cfg.Issuer, id)
		return err
	})
}

// cutOff also parts the user from their provider, for whom Sync would enable them again.
func (u *Users) cutOff(ctx context.Context, name string) (id string, err error) {
	err = u.cfg.DB.Write(ctx, func(tx *database.Tx) error {
		user, err := u.AnyByName(ctx, tx, name)
		if err != nil {
			return err
		}
		if user.Source == FromConfig && user.Enabled {
			return conflict("%q is in the config: take the user out and reload, then remove them", name)
		}
		id = user.ID
		if err := u.disable(ctx, tx, id); err != nil {
			return err
		}
		_, err = tx.Exec(ctx, `UPDATE users SET source = $3, provider = NULL, subject = NULL WHERE issuer = $1 AND id = $2`,
			u.cfg.Issuer, id, string(Erasing))
		return err
	})
	return id, err
}

func beingErased(name string) error {
	return conflict("%q is being erased: if that was interrupted, run `caddy pact users remove` again", name)
}
