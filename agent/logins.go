package agent

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/caddy-pact/caddy-pact/agent/internal/account"
	"github.com/caddy-pact/caddy-pact/agent/internal/home"
)

// Login is a person's sign-in at an issuer, or an unattended client's. There is at most one for each issuer.
type Login struct {
	Issuer   string `json:"issuer"`
	ClientID string `json:"client_id"`
	// Subject is the name by which this client, and no other, knows the person.
	// It is empty for an unattended login.
	Subject string `json:"subject"`
	// APIs are the origins that the person has agreed to.
	APIs        []string    `json:"apis"`
	Credentials Credentials `json:"credentials,omitzero"`
}

func describe(l *home.Login) Login {
	return Login{l.Issuer, l.ClientID, l.Subject, l.APIs, Credentials(l.Credentials)}
}

func loginAt(logins []*home.Login, issuer string) *home.Login {
	if i := slices.IndexFunc(logins, func(l *home.Login) bool { return l.Issuer == issuer }); i >= 0 {
		return logins[i]
	}
	return nil
}

// Logins lists the stored logins by issuer. It asks no server.
func (a *Agent) Logins() ([]Login, error) {
	stored, err := a.env.Home.Logins()
	logins := make([]Login, len(stored))
	for i, login := range stored {
		logins[i] = describe(login)
	}
	slices.SortFunc(logins, func(a, b Login) int { return strings.Compare(a.Issuer, b.Issuer) })
	return logins, err
}

func (a *Agent) accountAt(ctx context.Context, issuer string) (*home.Login, *account.Account, error) {
	logins, err := a.env.Home.Logins()
	if err != nil {
		return nil, nil, err
	}
	login := loginAt(logins, issuer)
	if login == nil {
		return nil, nil, fmt.Errorf("%w at %s", ErrNotLoggedIn, issuer)
	}
	acct, err := a.account(ctx, login.Account)
	return login, acct, err
}

// Check asks issuer whether the login and the host still stand. If not, it returns [ErrNotLoggedIn].
func (a *Agent) Check(ctx context.Context, issuer string) error {
	login, acct, err := a.accountAt(ctx, issuer)
	if err != nil {
		return err
	}
	if login.Unattended() {
		_, err := acct.Introduce(ctx, login.Resource)
		return err
	}
	return acct.RegisterHost(ctx)
}

// Logout revokes the host at issuer, with the agent sessions of every process
// that shares it, and then the login. The login is removed even if the issuer
// cannot be told; the error says so, and the host key is kept.
func (a *Agent) Logout(ctx context.Context, issuer string) error {
	login, acct, untold := a.accountAt(ctx, issuer)
	if login == nil {
		return untold
	}
	hostStands := true
	if login.Unattended() { // it has no host and keeps no token
		untold = nil
	} else if untold == nil {
		untold = acct.RevokeHost(ctx)
		hostStands = untold != nil
		// Any refresh token of a grant revokes it, even one that has just been rotated.
		untold = errors.Join(untold, acct.RevokeLogin(ctx, login))
	}
	a.mu.Lock()
	delete(a.accounts, login.Account)
	for _, origin := range login.APIs {
		delete(a.apis, origin)
	}
	a.mu.Unlock()
	err := a.env.Home.Update(ctx, func(w home.Writer) error {
		if err := w.RemoveLogin(login.Account); err != nil || hostStands {
			return err
		}
		return w.RemoveHostKey(login.Account)
	})
	if err == nil && untold != nil {
		return fmt.Errorf("the login is removed here, but %s could not revoke everything: %w", issuer, untold)
	}
	return err
}
