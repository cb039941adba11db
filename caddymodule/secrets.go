package caddymodule

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"reflect"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/certmagic"
	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/textfile"
)

// largestSecret is Caddy's limit for a {file.*}.
const largestSecret = 1 << 20

// expandSecret fills in {env.*}, {file.*} and {rawfile.*}, refusing one that is
// missing or empty. Text with none is used as typed, braces and all.
func expandSecret(text string) (string, error) { return expandWith(text, textfile.Secret) }

func expandWith(text string, read func(file []byte) string) (string, error) {
	if !hasSecretPlaceholder(text) {
		return text, nil
	}
	var unreadable error
	replacer := caddy.NewReplacer().WithoutFile()
	for prefix, read := range map[string]func([]byte) string{"file.": read, "rawfile.": textfile.RawSecret} {
		replacer.Map(func(key string) (any, bool) {
			path, ok := strings.CutPrefix(key, prefix)
			if !ok {
				return nil, false
			}
			data, err := readSecretFile(path)
			if err != nil {
				unreadable = fmt.Errorf("{%s}: %w", key, err)
			}
			return read(data), true
		})
	}
	expanded, err := replacer.ReplaceOrErr(text, true, true)
	return expanded, cmp.Or(unreadable, err)
}

func readSecretFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, largestSecret))
}

func hasSecretPlaceholder(text string) bool {
	return strings.Contains(text, "{env.") || strings.Contains(text, "{file.") || strings.Contains(text, "{rawfile.")
}

// expandSecretsIn applies [expandSecret] to every string of a config, so that no secret can
// be overlooked and used as "{env.X}". That is safe, since the operator wrote them all.
func expandSecretsIn[T any](config *T) (misreadings, error) {
	misread := misreadings{}
	return misread, rewriteStrings(reflect.ValueOf(config), func(text string) (string, error) {
		var replacements []string
		value, err := expandWith(text, func(file []byte) string {
			right, raw := textfile.Secret(file), textfile.RawSecret(file)
			replacements = append(replacements, right, raw)
			return right
		})
		if raw := strings.NewReplacer(replacements...).Replace(value); raw != value {
			misread[value] = raw
		}
		return value, err
	})
}

func rewriteStrings(v reflect.Value, rewrite func(string) (string, error)) (err error) {
	switch v.Kind() {
	case reflect.String:
		if v.CanSet() {
			var text string
			text, err = rewrite(v.String())
			v.SetString(text)
		}
	case reflect.Pointer:
		err = rewriteStrings(v.Elem(), rewrite)
	case reflect.Struct:
		for i := range v.NumField() {
			if field := v.Type().Field(i); field.IsExported() || field.Anonymous {
				err = errors.Join(err, rewriteStrings(v.Field(i), rewrite))
			}
		}
	case reflect.Slice:
		for i := range v.Len() {
			err = errors.Join(err, rewriteStrings(v.Index(i), rewrite))
		}
	case reflect.Map:
		for key, value := range v.Seq2() {
			settable := reflect.New(value.Type()).Elem()
			settable.Set(value)
			err = errors.Join(err, rewriteStrings(settable, rewrite))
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
