package people

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/caddy-pact/caddy-pact/internal/asking"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

// Join puts a user in a group, by command.
func (u *Users) Join(ctx context.Context, group, name string) error {
	if err := asking.CheckGroup(group); err != nil {
		return invalid("%v", err)
	}
	return u.cfg.DB.Write(ctx, func(tx *database.Tx) error {
		user, err := u.ByName(ctx, tx, name)
		if err != nil {
			return err
		}
		return u.join(ctx, tx, group, user.ID, FromCommand)
	})
}

func (u *Users) join(ctx context.Context, tx *database.Tx, group, userID string, source Source) error {
	_, err := tx.Exec(ctx, `INSERT INTO group_members (issuer, name, user_id, source, claim) VALUES ($1, $2, $3, $4, '') ON CONFLICT DO NOTHING`,
		u.cfg.Issuer, group, userID, string(source))
	return err
}

// Leave takes a user out of a group. What a provider said goes too, until it says so again.
func (u *Users) Leave(ctx context.Context, group, name string) error {
	if err := asking.CheckGroup(group); err != nil {
		return invalid("%v", err)
	}
	return u.cfg.DB.Write(ctx, func(tx *database.Tx) error {
		user, err := u.AnyByName(ctx, tx, name)
		if err != nil {
			return err
		}
		if slices.Contains(u.configuredGroups[NameKey(name)], group) {
			return conflict("the config puts %q in %q: take them out there", name, group)
		}
		left, err := tx.Exec(ctx, `DELETE FROM group_members WHERE issuer = $1 AND name = $2 AND user_id = $3`, u.cfg.Issuer, group, user.ID)
		if err == nil && left == 0 {
			return refusal.New(http.StatusNotFound, "unknown_member", "%q is not in %q", name, group)
		}
		tx.InvalidateFor(user.ID)
		return err
	})
}

// SyncGroups brings the groups in line with the config. claim is its provider's groups_claim,
// if any; what was read from another is forgotten.
func (u *Users) SyncGroups(ctx context.Context, tx *database.Tx, claim string) error {
	gone, err := tx.Exec(ctx, `DELETE FROM group_members WHERE issuer = $1 AND (source = $2 OR source = $3 AND claim <> $4)`,
		u.cfg.Issuer, string(FromConfig), string(FromUpstream), claim)
	if err != nil {
		return err
	}
	if gone > 0 {
		tx.Invalidate()
	}
	for key := range u.configuredGroups {
		user, err := u.byKey(ctx, tx, key)
		if err == nil {
			err = u.joinConfigured(ctx, tx, user)
		}
		if err != nil && !errors.Is(err, ErrNoUser) {
			return err
		}
	}
	return nil
}

func (u *Users) joinConfigured(ctx context.Context, tx *database.Tx, user User) error {
	for _, group := range u.configuredGroups[NameKey(user.Name)] {
		if err := u.join(ctx, tx, group, user.ID, FromConfig); err != nil {
			return err
		}
	}
	return nil
}

// renewGroups replaces all that the provider has said of a user's groups.
func (u *Users) renewGroups(ctx context.Context, tx *database.Tx, userID, claim string, groups []string) error {
	before, err := database.All(ctx, tx, database.Column[string],
		`DELETE FROM group_members WHERE issuer = $1 AND user_id = $2 AND source = $3 RETURNING name`, u.cfg.Issuer, userID, string(FromUpstream))
	if err != nil {
		return err
	}
	if slices.ContainsFunc(before, func(group string) bool { return !slices.Contains(groups, group) }) {
		tx.InvalidateFor(userID)
	}
	for _, group := range groups {
		if _, err := tx.Exec(ctx, `
			INSERT INTO group_members (issuer, name, user_id, source, claim, named_at) VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING`,
			u.cfg.Issuer, group, userID, string(FromUpstream), claim, u.cfg.Now().UnixMilli()); err != nil {
			return err
		}
	}
	return nil
}
