package people

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// ErrNoUser means that there is no such user, or none that has access.
var ErrNoUser = refusal.New(http.StatusNotFound, "unknown_user", "there is no such user")

// Source is where an account comes from.
type Source string

// The sources, as they are stored.
const (
	FromConfig   Source = "config"
	FromCommand  Source = "command"
	FromUpstream Source = "upstream"
	// Erasing replaces the source of a user whose erasure has begun. Nothing enables them again.
	Erasing Source = "erasing"
)

// User is an account.
type User struct {
	// ID is random, never changes and never leaves the server.
	ID     string
	Name   string
	Source Source
	// Enabled is false once the user, or their provider, has left the config.
	Enabled bool
	Created time.Time

	passwordHash string
}

// HasPassword reports whether the user can sign in with a password.
func (u User) HasPassword() bool { return u.passwordHash != "" }

// needsPasskey reports whether the user has no other way to sign in.
func (u User) needsPasskey() bool { return !u.HasPassword() && u.Source != FromUpstream }

// UsersConfig describes an issuer's users. All but the groups is required.
type UsersConfig struct {
	DB        *database.DB
	Issuer    string
	Secret    *secret.Root
	Throttle  *web.Throttle
	Lifecycle Lifecycle
	Now       func() time.Time

	Groups []ConfiguredGroup
	// GroupsLifetime is how long after a sign-in the groups count that its provider named.
	GroupsLifetime time.Duration
}

// Users is one issuer's accounts: those in the config, those made by command and
// those of an upstream provider, in one space of names. It is safe for concurrent use.
type Users struct {
	cfg              UsersConfig
	configuredGroups map[string][]string // by the key of a user's name
}

// NewUsers returns the issuer's users.
func NewUsers(cfg UsersConfig) *Users {
	groups := map[string][]string{}
	for _, group := range cfg.Groups {
		for _, name := range group.Users {
			key := NameKey(name)
			groups[key] = append(groups[key], group.Name)
		}
	}
	return &Users{cfg: cfg, configuredGroups: groups}
}

const selectUsers = `SELECT id, name, source, enabled, created_at, password_hash FROM users WHERE issuer = $1`

func scanUser(row database.Row) (User, error) {
	var u User
	err := row.Scan(&u.ID, &u.Name, &u.Source, &u.Enabled, database.Time(&u.Created), &u.passwordHash)
	if errors.Is(err, database.ErrNoRows) {
		return User{}, ErrNoUser
	}
	return u, err
}

// Get returns the user with this ID if they have access, or [ErrNoUser].
func (u *Users) Get(ctx context.Context, q database.Querier, id string) (User, error) {
	return scanUser(q.QueryRow(ctx, selectUsers+` AND id = $2 AND enabled`, u.cfg.Issuer, id))
}

// Selected is [Users.Get] for the ID that a constant query finds, whose $1 is the issuer.
func (u *Users) Selected(ctx context.Context, q database.Querier, query string, args ...any) (User, error) {
	return scanUser(q.QueryRow(ctx, selectUsers+` AND id = (`+query+`) AND enabled`, append([]any{u.cfg.Issuer}, args...)...))
}

// NameSQL is [Users.Name] for the user of a row t, which has the columns issuer and user_id.
const NameSQL = `COALESCE((SELECT name FROM users WHERE issuer = t.issuer AND id = t.user_id AND enabled), '')`

// CheckAccess returns [ErrNoUser] unless the user has access. It is for a write that
// no foreign key ties to the user, and that their leaving would have undone.
func CheckAccess(ctx context.Context, tx *database.Tx, issuer, id string) error {
	_, err := scanUser(tx.QueryRow(ctx, selectUsers+` AND id = $2 AND enabled`, issuer, id))
	return err
}

// Name returns the name of the user with this ID, or "" if they have no access.
func (u *Users) Name(ctx context.Context, id string) (string, error) {
	user, err := u.Get(ctx, u.cfg.DB, id)
	if errors.Is(err, ErrNoUser) {
		return "", nil
	}
	return user.Name, err
}

// ByName returns the user with this name if they have access, or [ErrNoUser].
func (u *Users) ByName(ctx context.Context, q database.Querier, name string) (User, error) {
	return scanUser(q.QueryRow(ctx, selectUsers+` AND name_key = $2 AND enabled`, u.cfg.Issuer, NameKey(name)))
}

// AnyByName is [Users.ByName], but finds those who have lost access too.
func (u *Users) AnyByName(ctx context.Context, q database.Querier, name string) (User, error) {
	return u.byKey(ctx, q, NameKey(name))
}

func (u *Users) byKey(ctx context.Context, q database.Querier, key string) (User, error) {
	return scanUser(q.QueryRow(ctx, selectUsers+` AND name_key = $2`, u.cfg.Issuer, key))
}

// List returns every user, disabled ones too, by name.
func (u *Users) List(ctx context.Context) ([]User, error) {
	return database.All(ctx, u.cfg.DB, scanUser, selectUsers+` ORDER BY name_key`, u.cfg.Issuer)
}

// AnyLocal reports whether anyone signs in here rather than at an upstream provider.
func (u *Users) AnyLocal(ctx context.Context) (found bool, err error) {
	err = u.cfg.DB.QueryRow(ctx, `SELECT EXISTS (SELECT 1 FROM users WHERE issuer = $1 AND provider IS NULL AND enabled)`, u.cfg.Issuer).Scan(&found)
	return found, err
}

// insert gives the user an ID and stores them, unless the name is taken.
func (u *Users) insert(ctx context.Context, tx *database.Tx, user User) (User, error) {
	user.ID, user.Enabled, user.Created = secret.Random(), true, u.cfg.Now()
	inserted, err := tx.Exec(ctx, `
		INSERT INTO users (issuer, id, name, name_key, source, enabled, created_at, password_hash)
		VALUES ($1, $2, $3, $4, $5, TRUE, $6, $7) ON CONFLICT DO NOTHING`,
		u.cfg.Issuer, user.ID, user.Name, NameKey(user.Name), string(user.Source), database.Time(&user.Created), user.passwordHash)
	if err != nil {
		return User{}, err
	}
	if inserted == 0 {
		return User{}, conflict("the name %q belongs to another account", user.Name)
	}
	return user, u.joinConfigured(ctx, tx, user)
}

func invalid(format string, args ...any) error {
	return web.Invalid("invalid_request", format, args...)
}

func conflict(format string, args ...any) error {
	return refusal.New(http.StatusConflict, "conflict", format, args...)
}
