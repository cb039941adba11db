// Package home is the directory in which a user's logins and host keys are kept.
// Several processes may use it at once.
package home

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/caddy-pact/caddy-pact/agent/internal/credential"
)

const (
	logins = "logins"
	hosts  = "hosts"
)

// Dir is the path of such a directory, which need not exist yet.
type Dir string

// Default is $PACT_AGENT_HOME, or else pact-agent in the user's configuration directory.
func Default() (Dir, error) {
	if dir := os.Getenv("PACT_AGENT_HOME"); dir != "" {
		return Dir(dir), nil
	}
	config, err := os.UserConfigDir()
	if err != nil {
		return "", fmt.Errorf("set PACT_AGENT_HOME: %w", err)
	}
	return Dir(filepath.Join(config, "pact-agent")), nil
}

// Account is one person, as one client of one issuer knows them.
type Account struct {
	Issuer   string `json:"issuer"`
	ClientID string `json:"client_id"`
	Subject  string `json:"subject"`
}

// Unattended reports whether there is no person, and the client acts in its own name.
func (a Account) Unattended() bool { return a.Subject == "" }

// fileName is the namespace of PACT's "Durable Host".
func (a Account) fileName() string {
	sum := sha256.Sum256([]byte(a.Issuer + ":" + a.ClientID + ":" + a.Subject))
	return hex.EncodeToString(sum[:]) + ".json"
}

// Login is what a sign-in leaves behind.
type Login struct {
	Account
	// APIs are the origins to which the user has agreed that tokens may go.
	APIs        []string          `json:"apis"`
	Credentials credential.Config `json:"credentials,omitzero"`
	// Resource is where an unattended login can be tried out. It keeps no token.
	Resource string `json:"resource,omitzero"`
	// Key is the key that both tokens are bound to, unless Credentials name one.
	Key          Seed      `json:"key"`
	AccessToken  string    `json:"access_token"`
	ExpiresAt    time.Time `json:"expires_at"`
	RefreshToken string    `json:"refresh_token,omitzero"`
}

// Seed is an Ed25519 private key as RFC 8032 has it.
type Seed []byte

// NewSeed draws a key.
func NewSeed() Seed {
	seed := make(Seed, ed25519.SeedSize)
	rand.Read(seed)
	return seed
}

func (s Seed) whole() bool { return len(s) == ed25519.SeedSize }

// Private expands the key.
func (s Seed) Private() ed25519.PrivateKey { return ed25519.NewKeyFromSeed(s) }

func (d Dir) path(kind string, a Account) string { return filepath.Join(string(d), kind, a.fileName()) }

// Logins returns every login.
func (d Dir) Logins() ([]*Login, error) {
	dir := filepath.Join(string(d), logins)
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, unlessAbsent(err)
	}
	var all []*Login
	for _, entry := range entries {
		if !strings.HasSuffix(entry.Name(), ".json") {
			continue
		}
		login, err := readLogin(filepath.Join(dir, entry.Name()))
		if err == nil {
			all = append(all, login)
		} else if unlessAbsent(err) != nil {
			return nil, err
		}
	}
	return all, nil
}

// Login returns the account's login, or [fs.ErrNotExist].
func (d Dir) Login(a Account) (*Login, error) { return readLogin(d.path(logins, a)) }

func readLogin(path string) (*Login, error) {
	login := new(Login)
	if err := read(path, login); err != nil {
		return nil, err
	}
	if !login.Key.whole() || login.fileName() != filepath.Base(path) {
		return nil, damaged(path)
	}
	return login, nil
}

// hostFile holds the public key too, so that a changed seed shows as damage
// and not as another valid key.
type hostFile struct {
	Key       Seed   `json:"key"`
	PublicKey []byte `json:"public_key"`
}

// HostKey returns the account's host key, or [fs.ErrNotExist].
func (d Dir) HostKey(a Account) (Seed, error) {
	var host hostFile
	path := d.path(hosts, a)
	if err := read(path, &host); err != nil {
		return nil, err
	}
	if !host.Key.whole() || !ed25519.PublicKey(host.PublicKey).Equal(host.Key.Private().Public()) {
		return nil, damaged(path)
	}
	return host.Key, nil
}

// Writer changes a directory that no other process is changing.
type Writer struct{ Dir }

// Update makes the directory if need be, and runs change under its lock.
func (d Dir) Update(ctx context.Context, change func(Writer) error) error {
	for _, kind := range []string{"", logins, hosts} {
		dir := filepath.Join(string(d), kind)
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return err
		}
		// The top may be the user's own, such as a mounted volume. It holds no secret.
		if kind != "" {
			if err := checkPrivate(dir); err != nil {
				return err
			}
		}
	}
	held, err := lock(ctx, filepath.Join(string(d), logins, "lock"))
	if err != nil {
		return err
	}
	defer held.Close()
	return change(Writer{d})
}

// SaveLogin adds a login or replaces it.
func (w Writer) SaveLogin(login *Login) error { return write(w.path(logins, login.Account), login) }

// RemoveLogin forgets a login, its orders and all routes, and keeps its host key.
func (w Writer) RemoveLogin(a Account) error {
	return errors.Join(unlessAbsent(os.Remove(w.path(logins, a))), os.RemoveAll(w.Orders(a).path), os.RemoveAll(filepath.Join(string(w.Dir), routes)))
}

// EnsureHostKey makes the account a host key if it has none. A damaged one is an error.
func (w Writer) EnsureHostKey(a Account) error {
	if _, err := w.HostKey(a); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	key := NewSeed()
	return write(w.path(hosts, a), hostFile{key, key.Private()[ed25519.SeedSize:]})
}

// RemoveHostKey is for a key whose host has been revoked.
func (w Writer) RemoveHostKey(a Account) error { return unlessAbsent(os.Remove(w.path(hosts, a))) }

func unlessAbsent(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
