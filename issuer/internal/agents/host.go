package agents

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"net/http"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// Tier is how far a host is trusted (PACT, "Trust Gradation").
type Tier string

// The tiers, lowest first.
const (
	Unverified Tier = "unverified"
	Attested   Tier = "attested"
)

// Standard is the tier of callers that know nothing of PACT: stock clients, and those with the
// upstream provider's tokens. It is neither above nor below the others.
const Standard Tier = "standard"

// Owner is the user and the client that a host is bound to for ever.
type Owner struct {
	UserID, ClientID string
}

// Host is one installation of an agent client.
type Host struct {
	ID string
	Owner
	Name       string // the host's own word
	Thumbprint string
	AttestedBy string // the vendor who vouched for it, if any
	CreatedAt  time.Time
	RevokedAt  time.Time

	key      []byte
	standard bool
}

// Tier returns the host's trust tier.
func (h Host) Tier() Tier {
	if h.standard {
		return Standard
	}
	if h.AttestedBy != "" {
		return Attested
	}
	return Unverified
}

const hostColumns = `h.id, h.user_id, h.client_id, h.name, h.thumbprint, h.attested_by, h.created_at, h.revoked_at, h.public_key`

func (h *Host) columns() []any {
	return []any{&h.ID, &h.UserID, &h.ClientID, &h.Name, &h.Thumbprint, &h.AttestedBy, database.Time(&h.CreatedAt), database.Time(&h.RevokedAt), &h.key}
}

func (s *Store) scanHost(row database.Row) (h Host, err error) {
	if err = row.Scan(h.columns()...); errors.Is(err, database.ErrNoRows) {
		err = ErrNotFound
	}
	s.settleTier(&h)
	return h, err
}

// settleTier tells a stock client's host from others, and makes a host unverified while
// its vendor is not trusted for its client.
func (s *Store) settleTier(h *Host) {
	_, h.standard = h.standardGrant()
	if s.vouches != nil && !s.vouches(h.AttestedBy, h.ClientID) {
		h.AttestedBy = ""
	}
}

// Host returns a host, revoked or not, or [ErrNotFound].
func (s *Store) Host(ctx context.Context, id string) (Host, error) { return s.host(ctx, s.db, id) }

func (s *Store) host(ctx context.Context, q database.Querier, id string) (Host, error) {
	if checkText("", id) != nil {
		return Host{}, ErrNotFound
	}
	return s.scanHost(q.QueryRow(ctx, `SELECT `+hostColumns+` FROM agent_hosts h WHERE issuer = $1 AND id = $2`, s.issuer, id))
}

var (
	errHostRevoked = ended("this host has been revoked; generate a new host key")
	errUserGone    = refusal.New(http.StatusForbidden, "access_denied", "this user no longer has access")
)

// RegisterHost binds key to owner, or returns the host that it already names.
// attestedBy is the vendor whose attestation of key has been verified, or empty.
// A repeated registration may rename a host or raise its tier.
func (s *Store) RegisterHost(ctx context.Context, owner Owner, key *jose.PublicKey, name, attestedBy string) (host Host, err error) {
	if err := checkKey("publicKey", key); err != nil {
		return Host{}, err
	}
	if err := checkText("name", name); err != nil {
		return Host{}, err
	}
	err = s.db.Write(ctx, func(tx *database.Tx) error {
		// The token was checked before this write, and the user may have gone since.
		if err := people.CheckAccess(ctx, tx, s.issuer, owner.UserID); errors.Is(err, people.ErrNoUser) {
			return errUserGone
		} else if err != nil {
			return err
		}
		fresh := rand.Text()
		var id string
		err := tx.QueryRow(ctx, `
			INSERT INTO agent_hosts AS h (issuer, id, user_id, client_id, thumbprint, public_key, name, attested_by, created_at)
			VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)
			ON CONFLICT (issuer, thumbprint) DO UPDATE SET
				name = COALESCE(NULLIF(excluded.name, ''), h.name),
				attested_by = COALESCE(NULLIF(excluded.attested_by, ''), h.attested_by)
			RETURNING id`,
			s.issuer, fresh, owner.UserID, owner.ClientID, key.Thumbprint(), string(key.JWK()), name, attestedBy, s.now().UnixMilli()).Scan(&id)
		if err != nil {
			return err
		}
		switch host, err = s.host(ctx, tx, id); {
		case err != nil:
			return err
		case host.Owner != owner:
			return keyTaken("this host key belongs to another user or client; generate a new one")
		case !host.RevokedAt.IsZero():
			return errHostRevoked
		case id == fresh:
			return cmp.Or(s.checkAllHosts(ctx, tx, owner), s.checkNewHosts(ctx, tx, owner))
		}
		return nil
	})
	return host, err
}

// maxNewHosts bounds a day's registrations, since hosts are remembered for ever.
const maxNewHosts = 100

func (s *Store) checkNewHosts(ctx context.Context, tx *database.Tx, owner Owner) error {
	var count int
	var oldest time.Time
	since := s.now().Add(-day)
	err := tx.QueryRow(ctx, `SELECT COUNT(*), MIN(created_at) FROM agent_hosts WHERE issuer = $1 AND user_id = $2 AND client_id = $3 AND created_at > $4`,
		s.issuer, owner.UserID, owner.ClientID, since.UnixMilli()).Scan(&count, database.Time(&oldest))
	if err != nil || count <= maxNewHosts {
		return err
	}
	return web.PastLimit(oldest.Sub(since), "a client can register %d new hosts a day for one person; keep the host key and use it again", maxNewHosts)
}

func (s *Store) usersHost(ctx context.Context, q database.Querier, userID, hostID string) (Host, error) {
	host, err := s.host(ctx, q, hostID)
	if err == nil && host.UserID != userID {
		return Host{}, ErrNotFound
	}
	return host, err
}

func keyTaken(reason string) error {
	return refusal.New(http.StatusConflict, "invalid_request", "%s", refusal.Loggable(reason))
}

func checkKey(member string, key *jose.PublicKey) error {
	if _, ok := key.Crypto().(ed25519.PublicKey); !ok {
		return invalid("%s must be an Ed25519 key", refusal.Loggable(member))
	}
	return nil
}

// maxText bounds what an agent may say of itself, in characters.
const maxText = 256

func checkText(member, text string) error {
	if !utf8.ValidString(text) || utf8.RuneCountInString(text) > maxText || strings.ContainsFunc(text, unicode.IsControl) {
		return invalid("%s must be one line of at most %d characters", refusal.Loggable(member), maxText)
	}
	return nil
}
