package discovery

import (
	"context"
	"net/http"
	"time"
)

// Follower keeps any document of trust up to date, under the limits of a
// [KeyCache]: one fetch at a time, and nothing used that is an hour old.
type Follower[T any] struct {
	cache  *cache[T]
	maxAge func(T) time.Duration
}

// Follow fetches nothing until first use. maxAge says how soon a document should be fetched again.
func Follow[T any](now func() time.Time, fetch func(context.Context) (T, error), maxAge func(T) time.Duration) *Follower[T] {
	return &Follower[T]{newCache(now, fetch), maxAge}
}

// Get returns a document within its maxAge, or an older one while the source is failing.
func (f *Follower[T]) Get(ctx context.Context) (T, error) {
	if s := f.cache.state.Load(); !s.fetchedAt.IsZero() && !within(s.fetchedAt, f.cache.now(), f.maxAge(s.value)) {
		if value, err := f.cache.refresh(ctx); err == nil {
			return value, nil
		}
	}
	return f.cache.get(ctx)
}

// Refresh is as [KeyCache.Refresh].
func (f *Follower[T]) Refresh(ctx context.Context) (T, error) { return f.cache.refresh(ctx) }

// Download reads a JSON document from a URL that the operator chose and [CheckURL] has passed.
func Download(ctx context.Context, client *http.Client, location string) ([]byte, error) {
	return download(ctx, checkingRedirects(client), location)
}
