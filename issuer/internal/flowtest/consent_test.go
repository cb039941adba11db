package flowtest

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/consent"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

// withdrawals answers every withdrawal with what err points to.
type withdrawals struct{ err *error }

func (l withdrawals) ConsentWithdrawn(context.Context, *database.Tx, string, string) error {
	return *l.err
}

func TestListAndWithdraw(t *testing.T) {
	cfg := issuer.Config{}
	cfg.Users = issuertest.Users("alice", "bob")
	i, ctx := issuertest.Start(t, cfg), t.Context()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	root, err := secret.New([]byte(i.Config.Secret))
	must(err)
	var failure error
	store := consent.New(consent.Config{DB: i.DB, Issuer: i.URL, Secret: root, Lifecycle: withdrawals{&failure}, Logger: zap.NewNop(), Now: i.Now})
	alice, bob := i.UserID("alice"), i.UserID("bob")
	record := func(user, client, audience string, scopes ...string) {
		key := consent.Key{UserID: user, ClientID: client, Audience: audience}
		must(i.DB.Write(ctx, func(tx *database.Tx) error { return store.Record(ctx, tx, key, scopes, scopes) }))
	}
	want := func(user, want string) {
		t.Helper()
		list, err := store.List(ctx, user)
		must(err)
		var got string
		for _, c := range list {
			got += fmt.Sprint(c.ClientID, "@", c.Audience, c.Scopes, " ")
		}
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	record(alice, "b", "shop", "write", "identity.name", "read")
	record(alice, "b", "bank")
	record(alice, "a", "shop", "read")
	record(alice, "anonymous", "shop", "identity.name")
	record(bob, "b", "shop", "read")
	want(alice, "a@shop[read] b@bank[] b@shop[read write] ")

	failure = errors.New("the lifecycle failed")
	if err := store.Withdraw(ctx, alice, "b"); !errors.Is(err, failure) {
		t.Errorf("got %v", err)
	}
	want(alice, "a@shop[read] b@bank[] b@shop[read write] ")
	failure = nil
	must(store.Withdraw(ctx, alice, "b"))
	want(alice, "a@shop[read] ")
	want(bob, "b@shop[read] ")

	_, err = i.DB.Exec(ctx, `UPDATE consents SET scopes = 'admin read' WHERE client_id = 'a'`)
	must(err)
	want(alice, "")
}
