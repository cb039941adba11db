package clients

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/database"
	"github.com/caddy-pact/caddy-pact/internal/discovery"
)

// ErrUnknown means that no client has the ID.
var ErrUnknown = errors.New("the client is unknown")

// Registry adds to the configured parties the clients that registered themselves.
type Registry struct {
	*Parties
	db    *database.DB
	fetch *http.Client
	now   func() time.Time

	keyCachesMu sync.Mutex
	keyCaches   map[string]*discovery.KeyCache
}

// NewRegistry makes a registry. fetch must be the guarded client.
func NewRegistry(parties *Parties, db *database.DB, fetch *http.Client, now func() time.Time) *Registry {
	return &Registry{Parties: parties, db: db, fetch: fetch, now: now, keyCaches: map[string]*discovery.KeyCache{}}
}

// Find returns a client, or [ErrUnknown].
func (r *Registry) Find(ctx context.Context, id string) (*Client, error) {
	if client := r.clients[id]; client != nil {
		return client, nil
	}
	if !r.mayStore(id) {
		return nil, ErrUnknown
	}
	client, err := scanClient(r.db.QueryRow(ctx, `
		SELECT record FROM clients WHERE issuer = $1 AND id = $2 AND (expires_at IS NULL OR expires_at > $3)`,
		r.issuer, id, r.now().UnixMilli()))
	if errors.Is(err, database.ErrNoRows) {
		return nil, ErrUnknown
	}
	return client, err
}

// mayStore keeps stored clients from passing for a party of the configuration.
func (r *Registry) mayStore(id string) bool {
	return checkID(id) == nil && id != r.issuer && r.clients[id] == nil && r.resources[id] == nil
}

// Add stores a completed client, for ever if expires is zero. It reports false,
// and changes nothing, if the ID is taken.
func (r *Registry) Add(ctx context.Context, tx *database.Tx, c *Client, expires time.Time) (added bool, err error) {
	if !r.mayStore(c.ID) {
		return false, nil
	}
	n, err := tx.Exec(ctx, `
		INSERT INTO clients (issuer, id, record, created_at, expires_at) VALUES ($1, $2, $3, $4, $5)
		ON CONFLICT (issuer, id) DO UPDATE
		SET record = excluded.record, created_at = excluded.created_at, expires_at = excluded.expires_at
		WHERE clients.expires_at <= excluded.created_at`,
		r.issuer, c.ID, database.JSON(c), r.now().UnixMilli(), database.Time(&expires))
	return n == 1, err
}

// All lists the configured clients and then the stored ones.
func (r *Registry) All(ctx context.Context) ([]*Client, error) {
	stored, err := database.All(ctx, r.db, scanClient, `
		SELECT record FROM clients WHERE issuer = $1 AND (expires_at IS NULL OR expires_at > $2) ORDER BY id`,
		r.issuer, r.now().UnixMilli())
	return append(r.ConfiguredClients(), stored...), err
}

func scanClient(row database.Row) (*Client, error) {
	client := new(Client)
	if err := row.Scan(database.JSON(client)); err != nil {
		return nil, err
	}
	return client, nil
}
