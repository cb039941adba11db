package caddymodule

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"reflect"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/certmagic"
	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/secret"
)

// expandSecret fills in {env.*} and {file.*}, refusing one that is missing or
// empty. Text with neither is used as typed, braces and all.
func expandSecret(text string) (string, error) {
	if !hasSecretPlaceholder(text) {
		return text, nil
	}
	return caddy.NewReplacer().ReplaceOrErr(text, true, true)
}

func hasSecretPlaceholder(text string) bool {
	return strings.Contains(text, "{env.") || strings.Contains(text, "{file.")
}

// expandSecretsIn applies [expandSecret] to every string of a config, all of it
// the operator's text, so that no secret can be overlooked and used as "{env.X}".
func expandSecretsIn[T any](config *T) error { return expandValue(reflect.ValueOf(config)) }

func expandValue(v reflect.Value) (err error) {
	switch v.Kind() {
	case reflect.String:
		if v.CanSet() {
			var text string
			text, err = expandSecret(v.String())
			v.SetString(text)
		}
	case reflect.Pointer:
		err = expandValue(v.Elem())
	case reflect.Struct:
		for i := range v.NumField() {
			if field := v.Type().Field(i); field.IsExported() || field.Anonymous {
				err = errors.Join(err, expandValue(v.Field(i)))
			}
		}
	case reflect.Slice:
		for i := range v.Len() {
			err = errors.Join(err, expandValue(v.Index(i)))
		}
	case reflect.Map:
		for key, value := range v.Seq2() {
			settable := reflect.New(value.Type()).Elem()
			settable.Set(value)
			err = errors.Join(err, expandValue(settable))
			v.SetMapIndex(key, settable)
		}
	}
	return err
}

// keptSecret returns the secret that Caddy's storage holds under key, generating
// it if there is none. The lock makes nodes that share the storage agree.
func keptSecret(ctx context.Context, storage certmagic.Storage, key string, logger *zap.Logger) (value []byte, err error) {
	if err := storage.Lock(ctx, key); err != nil {
		return nil, fmt.Errorf("locking %s in Caddy's storage: %w", key, err)
	}
	defer func() { err = errors.Join(err, storage.Unlock(context.WithoutCancel(ctx), key)) }()

	value, err = storage.Load(ctx, key)
	if errors.Is(err, fs.ErrNotExist) {
		logger.Warn("generating a secret, since Caddy's storage has none; back it up with the database", zap.String("key", key))
		value = []byte(secret.Random())
		err = storage.Store(ctx, key, value)
	}
	if err != nil {
		return nil, fmt.Errorf("keeping %s in Caddy's storage: %w", key, err)
	}
	return value, nil
}
