package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/caddy-pact/caddy-pact/agent/internal/account"
	"github.com/caddy-pact/caddy-pact/agent/internal/home"
	"github.com/caddy-pact/caddy-pact/agent/internal/resource"
	"github.com/caddy-pact/caddy-pact/internal/discovery"
	"github.com/caddy-pact/caddy-pact/internal/weburl"
)

const defaultClientID = "pact-agent"

// LoginOptions say where to sign in.
type LoginOptions struct {
	// URL is an API's, or an issuer's. Agreeing to an API covers its whole origin.
	URL string
	// ClientID is the agent client at the issuer, which must have the redirect URI
	// http://127.0.0.1/callback. Default: the subject of the SVID or the attestation
	// file, else that of the login there, else "pact-agent".
	ClientID string
	// Issuer chooses among those that the API trusts. Default: one with a login, or else
	// the first that registers agents.
	Issuer string
	// Credentials are the client's. Default: those of its login at that issuer,
	// which then stays unattended if it was.
	Credentials Credentials
	// Unattended involves no person: the client gets tokens in its own name, by the
	// client credentials grant. URL must be an API's.
	Unattended bool
}

// Login has the person sign in, by a [Prompt] whose URL must be opened on this
// machine, and registers the host. It replaces any login at that issuer; the
// APIs of that one are kept if person and client are the same.
func (a *Agent) Login(ctx context.Context, options LoginOptions) (Login, error) {
	// This also finds a directory that cannot be used, before the person is troubled.
	var logins []*home.Login
	err := a.env.Home.Update(ctx, func(w home.Writer) (err error) {
		logins, err = w.Logins()
		return err
	})
	if err != nil {
		return Login{}, err
	}
	p, err := a.locate(ctx, options, logins)
	if err != nil {
		return Login{}, err
	}
	client, err := options.client(ctx, p.Issuer, loginAt(logins, p.Issuer))
	if err != nil {
		return Login{}, err
	}
	if client.Unattended {
		return a.loginUnattended(ctx, options.URL, p, client)
	}
	return a.signIn(ctx, p, client)
}

func (a *Agent) signIn(ctx context.Context, p Prompt, client account.Client) (Login, error) {
	issuer, err := account.Discover(ctx, &a.env, p.Issuer, client)
	if err != nil {
		return Login{}, err
	}
	login, err := issuer.SignIn(ctx, a.prompter(ctx, p))
	if err != nil {
		return Login{}, err
	}
	login.Credentials = client.Credentials
	if p.API != "" {
		login.APIs = []string{p.API}
	}
	if err := a.keep(ctx, login); err != nil {
		return Login{}, err
	}
	return describe(login), a.registerHost(ctx, issuer.Account(login.Subject), login.Account)
}

// loginUnattended keeps a login once its credentials have obtained a token.
func (a *Agent) loginUnattended(ctx context.Context, target string, p Prompt, client account.Client) (Login, error) {
	u, err := url.Parse(target)
	if err != nil || p.API == "" {
		return Login{}, fmt.Errorf("an unattended login takes the URL of an API, which %s is not", target)
	}
	issuer, err := account.Discover(ctx, &a.env, p.Issuer, client)
	if err != nil {
		return Login{}, err
	}
	login := &home.Login{
		Account: home.Account{Issuer: p.Issuer, ClientID: client.ID}, APIs: []string{p.API},
		Credentials: client.Credentials, Resource: resourceOf(u), Key: home.NewSeed(),
	}
	if _, err := issuer.OwnToken(ctx, login.Resource, resource.Need{}); err != nil {
		return Login{}, err
	}
	if err := a.keep(ctx, login); err != nil {
		return Login{}, err
	}
	return describe(login), nil
}

// locate finds the issuer and the API, if any, that options mean.
func (a *Agent) locate(ctx context.Context, options LoginOptions, logins []*home.Login) (Prompt, error) {
	if err := discovery.CheckURL(options.URL); err != nil {
		return Prompt{}, err
	}
	u, err := url.Parse(options.URL)
	if err != nil {
		return Prompt{}, err
	}
	issuers, err := resource.Find(ctx, a.env.HTTP, u)
	switch {
	case errors.Is(err, resource.ErrNoMetadata) && options.Issuer == "":
		issuer, notIssuer := a.spellIssuer(ctx, options.URL)
		if notIssuer != nil {
			return Prompt{}, fmt.Errorf("%s is no guarded API (%w), and cannot be used as an issuer: %w", options.URL, err, notIssuer)
		}
		return Prompt{Issuer: issuer}, nil
	case err != nil:
		return Prompt{}, err
	case options.Issuer != "" && !slices.Contains(issuers, options.Issuer):
		return Prompt{}, fmt.Errorf("the API does not trust %s; its issuers are %.500q", options.Issuer, issuers)
	}
	p := Prompt{Issuer: options.Issuer, API: weburl.Origin(u)}
	if known := slices.IndexFunc(issuers, func(issuer string) bool { return loginAt(logins, issuer) != nil }); known >= 0 {
		p.Issuer = cmp.Or(p.Issuer, issuers[known])
	} else if p.Issuer == "" {
		p.Issuer = a.issuerOfAgents(ctx, issuers)
	}
	return p, nil
}

// issuerOfAgents returns the first that publishes an agent-configuration, or else the first.
func (a *Agent) issuerOfAgents(ctx context.Context, issuers []string) string {
	const maxTried = 8
	if len(issuers) > 1 {
		for _, issuer := range issuers[:min(len(issuers), maxTried)] {
			if _, err := account.Discover(ctx, &a.env, issuer, account.Client{}); err == nil {
				return issuer
			}
		}
	}
	return issuers[0]
}

// spellIssuer forgives the final slash that a browser adds to a copied address.
func (a *Agent) spellIssuer(ctx context.Context, typed string) (issuer string, err error) {
	for _, issuer = range slices.Compact([]string{typed, strings.TrimSuffix(typed, "/")}) {
		if _, err = account.Discover(ctx, &a.env, issuer, account.Client{}); err == nil {
			break
		}
	}
	return issuer, err
}

// keep stores login in place of any other at its issuer.
func (a *Agent) keep(ctx context.Context, login *home.Login) error {
	var earlier *home.Login
	err := a.env.Home.Update(ctx, func(w home.Writer) error {
		logins, err := w.Logins()
		if err == nil && !login.Unattended() {
			err = w.EnsureHostKey(login.Account)
		}
		if err != nil {
			return err
		}
		switch earlier = loginAt(logins, login.Issuer); {
		case earlier == nil:
		case earlier.Account == login.Account:
			login.APIs = slices.Compact(slices.Sorted(slices.Values(append(login.APIs, earlier.APIs...))))
		default:
			if err := w.RemoveLogin(earlier.Account); err != nil {
				return err
			}
		}
		return w.SaveLogin(login)
	})
	if err != nil || earlier == nil {
		return err
	}
	if issuer, err := account.Discover(ctx, &a.env, earlier.Issuer, account.ClientOf(earlier)); err == nil {
		_ = issuer.RevokeLogin(ctx, earlier) // no copy of its tokens is left in any case
	}
	return nil
}

// registerHost replaces the key of a revoked host, which takes the sign-in that has just been made.
func (a *Agent) registerHost(ctx context.Context, acct *account.Account, id home.Account) error {
	err := acct.RegisterHost(ctx)
	if !errors.Is(err, account.ErrHostRevoked) {
		return err
	}
	if err := a.env.Home.Update(ctx, func(w home.Writer) error { return cmp.Or(w.RemoveHostKey(id), w.EnsureHostKey(id)) }); err != nil {
		return err
	}
	return acct.RegisterHost(ctx)
}
