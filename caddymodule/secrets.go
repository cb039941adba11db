package caddymodule

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/certmagic"

	"github.com/caddy-pact/caddy-pact/internal/secret"
)

// expandSecret fills in {env.*} and {file.*}, refusing one that is missing or
// empty. Text with neither is used as typed, braces and all.
func expandSecret(text string) (string, error) {
	if !strings.Contains(text, "{env.") && !strings.Contains(text, "{file.") {
		return text, nil
	}
	return caddy.NewReplacer().ReplaceOrErr(text, true, true)
}

// keptSecret returns the secret that Caddy's storage holds under key, generating
// it if there is none. The lock makes nodes that share the storage agree.
func keptSecret(ctx context.Context, storage certmagic.Storage, key string) (value []byte, err error) {
	if err := storage.Lock(ctx, key); err != nil {
		return nil, fmt.Errorf("locking %s in Caddy's storage: %w", key, err)
	}
	defer func() { err = errors.Join(err, storage.Unlock(context.WithoutCancel(ctx), key)) }()

	value, err = storage.Load(ctx, key)
	if errors.Is(err, fs.ErrNotExist) {
		value = []byte(secret.Random())
		err = storage.Store(ctx, key, value)
	}
	if err != nil {
		return nil, fmt.Errorf("keeping %s in Caddy's storage: %w", key, err)
	}
	return value, nil
}
