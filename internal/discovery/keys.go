package discovery

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/jose"
)

// KeyCacheConfig describes a [KeyCache].
type KeyCacheConfig struct {
	// URL is a jwks_uri. If a stranger chose it, HTTPClient must guard the addresses it dials.
	URL        string
	HTTPClient *http.Client
	Now        func() time.Time
}

// KeyCache follows one published key set through its rotations.
type KeyCache struct {
	keys *cache[jose.KeySet]
}

// NewKeyCache checks the URL, and dials nothing until first use.
func NewKeyCache(config KeyCacheConfig) (*KeyCache, error) {
	if err := CheckURL(config.URL); err != nil {
		return nil, fmt.Errorf("jwks_uri: %w", err)
	}
	client := checkingRedirects(config.HTTPClient)
	return &KeyCache{newCache(config.Now, func(ctx context.Context) (jose.KeySet, error) {
		return fetchKeys(ctx, client, config.URL)
	})}, nil
}

// Keys returns the key set. It waits only when it has none from the last hour.
func (c *KeyCache) Keys(ctx context.Context) (jose.KeySet, error) { return c.keys.get(ctx) }

// Refresh is for a signature by an unknown key. It fetches the set again, at
// most once in five seconds for all callers together. An error means that
// nobody can tell whether the key exists.
func (c *KeyCache) Refresh(ctx context.Context) (jose.KeySet, error) { return c.keys.refresh(ctx) }

func fetchKeys(ctx context.Context, client *http.Client, location string) (keys jose.KeySet, err error) {
	body, err := download(ctx, client, location)
	if err != nil {
		return keys, fmt.Errorf("fetching keys: %w", err)
	}
	if keys, err = jose.ParseKeySet(body); err != nil {
		return keys, fmt.Errorf("reading keys from %s: %w", location, err)
	}
	return keys, nil
}
