package identity

import (
	"bytes"
	"context"
	"crypto/hpke"
	"errors"
	"flag"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/testkit/databasetest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

const words = "caf\u00e9 horse battery"

var (
	passphrase = Passphrase(words)
	phone      = passkey("phone", 1)
	laptop     = passkey("laptop", 2)
	jane       = policy.PersonClaims{"name": []byte(`"Jane Doe"`), "date_of_birth": []byte(`"1990-05-15"`)}
)

func passkey(id string, fill byte) Credential {
	return Passkey([]byte(id), bytes.Repeat([]byte{fill}, prfLength))
}

func valueOf[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func want(t *testing.T, got, expected error) {
	t.Helper()
	if !errors.Is(got, expected) {
		t.Fatalf("got %v, want %v", got, expected)
	}
}

var releasedCost = defaultCost

// Under -short the vaults of whole issuers are cheap to open too.
func TestMain(m *testing.M) {
	if flag.Parse(); testing.Short() {
		defaultCost.MemoryKiB = 32
	}
	m.Run()
}

func newVaults(t *testing.T) *Vaults {
	v := NewVaults(VaultsConfig{DB: databasetest.Open(t), Issuer: "https://auth.test", Secret: valueOf(secret.New([]byte(strings.Repeat("a", 32))))})
	v.cost = argonCost{Passes: 1, MemoryKiB: 8, Lanes: 1}
	for _, name := range []string{"jane", "mallory"} {
		valueOf(v.cfg.DB.Exec(t.Context(), `INSERT INTO users (issuer, id, name, name_key, source, enabled, password_hash, created_at)
			VALUES ($1, $2, $2, $2, 'command', TRUE, '', 0)`, v.cfg.Issuer, name))
	}
	return v
}

func store(t *testing.T, v *Vaults, identity policy.PersonClaims) error {
	return v.cfg.DB.Write(t.Context(), func(tx *database.Tx) error { return v.Store(t.Context(), tx, "jane", identity) })
}

// filled returns vaults in which jane's holds her identity.
func filled(t *testing.T, first Credential) *Vaults {
	v := newVaults(t)
	want(t, v.Create(t.Context(), "jane", first), nil)
	want(t, store(t, v, jane), nil)
	return v
}

// open returns nil only if the credential releases jane's name and nothing else.
func open(t *testing.T, v *Vaults, with Credential) error {
	unlocked, err := v.Unlock(t.Context(), "jane", with)
	if err != nil {
		return err
	}
	claims, err := unlocked.Identity([]string{"identity.name"})
	if err == nil && string(valueOf(json.Marshal(claims))) != `{"name":"Jane Doe"}` {
		return fmt.Errorf("released %s", claims)
	}
	return err
}

func TestOnlyTheUsersCredentialOpens(t *testing.T) {
	v := filled(t, passphrase)
	want(t, open(t, v, passphrase), nil)
	want(t, open(t, v, Passphrase("cafe\u0301 horse battery")), nil)
	for _, wrong := range []Credential{Passphrase(words + "!"), Passphrase(""), phone, {}} {
		want(t, open(t, v, wrong), ErrWrongCredential)
	}

	v = filled(t, phone)
	want(t, open(t, v, phone), nil)
	want(t, open(t, v, Passkey([]byte("phone"), nil)), ErrNoPRF)
	for _, wrong := range []Credential{passkey("phone", 9), laptop, passphrase} {
		want(t, open(t, v, wrong), ErrWrongCredential)
	}
}

func TestWeakCredentialsMakeNoVault(t *testing.T) {
	v := newVaults(t)
	for expected, credentials := range map[error][]Credential{
		ErrPassphraseLength: {{}, Passphrase(strings.Repeat("é", minPassphrase-1)), Passphrase(strings.Repeat("a", maxPassphraseBytes+1))},
		ErrNoPRF:            {passkey("", 1), passkey("phone", 0), Passkey([]byte("phone"), []byte("short"))},
	} {
		for _, weak := range credentials {
			want(t, v.Create(t.Context(), "jane", weak), expected)
		}
	}
	want(t, open(t, v, passphrase), ErrNoVault)
}

func TestIdentityNeedsAVault(t *testing.T) {
	v := newVaults(t)
	want(t, store(t, v, jane), ErrNoVault)
	want(t, v.Create(t.Context(), "jane", phone), nil)
	want(t, open(t, v, phone), ErrNoIdentity)

	want(t, store(t, v, jane), nil)
	want(t, store(t, v, policy.PersonClaims{"photo": []byte(`"…"`)}), errInvalidIdentity)
	want(t, v.Create(t.Context(), "jane", laptop), ErrExists)
	want(t, open(t, v, phone), nil)

	want(t, store(t, v, nil), nil)
	want(t, open(t, v, phone), ErrNoIdentity)
}

func TestCredentialsComeAndGo(t *testing.T) {
	ctx, v := t.Context(), filled(t, phone)
	remove := func(id string) error {
		return v.cfg.DB.Write(ctx, func(tx *database.Tx) error { return v.RemovePasskey(ctx, tx, "jane", []byte(id)) })
	}
	want(t, remove("phone"), ErrLastCredential)

	unlocked := valueOf(v.Unlock(ctx, "jane", phone))
	var wg sync.WaitGroup
	for _, another := range []Credential{laptop, passphrase} {
		wg.Go(func() {
			if err := unlocked.Add(ctx, another); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	want(t, open(t, v, passphrase), nil)

	newer := Passphrase("a newer passphrase")
	want(t, errors.Join(unlocked.Add(ctx, newer), remove("phone"), remove("")), nil)
	want(t, errors.Join(open(t, v, laptop), open(t, v, newer)), nil)
	want(t, open(t, v, phone), ErrWrongCredential)
	want(t, open(t, v, passphrase), ErrWrongCredential)
	if s := valueOf(v.Status(ctx, "jane")); !s.HasIdentity || !s.HasPassphrase || fmt.Sprintf("%s", s.Passkeys) != "[laptop]" {
		t.Errorf("Status = %+v", s)
	}
}

func TestDeleteEndsAnUnlockedVaultToo(t *testing.T) {
	ctx, v := t.Context(), filled(t, phone)
	unlocked := valueOf(v.Unlock(ctx, "jane", phone))
	want(t, v.cfg.DB.Write(ctx, func(tx *database.Tx) error { return v.Delete(ctx, tx, "jane") }), nil)
	want(t, open(t, v, phone), ErrNoVault)
	want(t, v.Create(ctx, "jane", laptop), nil)
	want(t, unlocked.Add(ctx, passkey("laptop", 9)), ErrWrongCredential)
	want(t, open(t, v, laptop), ErrNoIdentity)
}

func TestDatabaseAndSecretRevealNothing(t *testing.T) {
	ctx, v := t.Context(), filled(t, passphrase)
	unlocked := valueOf(v.Unlock(ctx, "jane", passphrase))
	want(t, unlocked.Add(ctx, phone), nil)

	r := valueOf(v.read(ctx, v.cfg.DB, "jane"))
	everything := fmt.Appendf(nil, "%s %s", r.PublicKey, r.Identity)
	for _, w := range r.Wraps {
		everything = fmt.Appendf(everything, "%s %s", w.Salt, w.Sealed)
		_, err := v.cfg.Secret.Open(wrapContext("jane"), w.Sealed)
		want(t, err, secret.ErrCannotOpen)
	}
	for _, private := range [][]byte{[]byte("Jane Doe"), []byte("1990-05-15"), []byte(words), phone.reveal(), valueOf(unlocked.key.Bytes())} {
		if bytes.Contains(everything, private) {
			t.Errorf("the record holds %q", private)
		}
	}
	want(t, store(t, v, policy.PersonClaims{"name": []byte(`"Al"`)}), nil)
	if len(valueOf(v.read(ctx, v.cfg.DB, "jane")).Identity) != len(r.Identity) {
		t.Error("the record shows the identity's length")
	}
	if text := fmt.Sprintf("%v %+v %#v", passphrase, passphrase, passphrase); strings.Contains(text, "horse") {
		t.Errorf("a credential prints as %s", text)
	}
}

func TestDatabaseWriterCannotSwapTheKey(t *testing.T) {
	ctx, v := t.Context(), filled(t, phone)
	want(t, v.Create(ctx, "mallory", laptop), nil)
	var mallorys []byte
	want(t, v.cfg.DB.QueryRow(ctx, `SELECT sealed FROM vaults WHERE user_id = 'mallory'`).Scan(&mallorys), nil)
	bare := valueOf(json.Marshal(vaultRecord{PublicKey: valueOf(hpke.MLKEM768X25519().GenerateKey()).PublicKey().Bytes()}))
	for _, planted := range [][]byte{mallorys, bare} {
		valueOf(v.cfg.DB.Exec(ctx, `UPDATE vaults SET sealed = $1 WHERE user_id = 'jane'`, planted))
		want(t, store(t, v, jane), secret.ErrCannotOpen)
	}
}

func TestVaultsBelongToOneIssuer(t *testing.T) {
	other := filled(t, phone).cfg
	other.Issuer = "https://other.test"
	want(t, open(t, NewVaults(other), phone), ErrNoVault)
}

func TestRecordSurvivesANewSecretAndCost(t *testing.T) {
	ctx, old := t.Context(), filled(t, passphrase)
	cfg := old.cfg
	cfg.Secret = valueOf(secret.New([]byte(strings.Repeat("b", 32))))
	v := NewVaults(cfg)
	want(t, open(t, v, passphrase), secret.ErrCannotOpen)
	valueOf(cfg.DB.Exec(ctx, `UPDATE vaults SET sealed = $1`, valueOf(v.seal("jane", valueOf(old.read(ctx, cfg.DB, "jane"))))))
	want(t, open(t, v, passphrase), nil)

	want(t, valueOf(v.Unlock(ctx, "jane", passphrase)).Add(ctx, passphrase), nil)
	if cost := valueOf(v.read(ctx, cfg.DB, "jane")).Wraps[0].Cost; cost != defaultCost || releasedCost != (argonCost{3, 65536, 4}) {
		t.Errorf("a new passphrase costs %+v, and outside of tests %+v", cost, releasedCost)
	}
}

func TestStretchingWaitsForRoom(t *testing.T) {
	for range cap(stretching) {
		stretching <- struct{}{}
		defer func() { <-stretching }()
	}
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := passphrase.derive(gone, wrap{Cost: defaultCost})
	want(t, err, context.Canceled)
}

func TestNoVaultIsMadeForAUserWhoHasJustGone(t *testing.T) {
	v := newVaults(t)
	for _, leave := range []string{`UPDATE users SET enabled = FALSE WHERE id = 'jane'`, `DELETE FROM users WHERE id = 'jane'`} {
		valueOf(v.cfg.DB.Exec(t.Context(), leave))
		want(t, v.Create(t.Context(), "jane", phone), people.ErrNoUser)
	}
	want(t, v.Create(t.Context(), "mallory", phone), nil)
}
