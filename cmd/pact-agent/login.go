package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/caddy-pact/caddy-pact/agent"
	"github.com/caddy-pact/caddy-pact/internal/weburl"
)

func defineLogin(p *program, flags *pflag.FlagSet) action {
	var options agent.LoginOptions
	flags.StringVar(&options.ClientID, "client", "", "the client's `ID` at the issuer (default: the subject of its SVID or attestation file, that of the last login there, or pact-agent)")
	flags.StringVar(&options.Issuer, "issuer", "", "the issuer's `URL`, if the API trusts several")
	noBrowser := flags.Bool("no-browser", false, "only print the link")
	flags.BoolVar(&options.Unattended, "unattended", false, "involve no person: the client calls the API in its own name")
	defineCredentials(&options.Credentials, flags)
	return func(ctx context.Context, operands []string) error {
		if len(operands) != 1 {
			return misuse("login takes one URL, that of an API or of an issuer")
		}
		options.URL = operands[0]
		return p.login(ctx, options, !*noBrowser && isTerminal(p.stderr))
	}
}

func defineCredentials(c *agent.Credentials, flags *pflag.FlagSet) {
	flags.StringVar(&c.SVID, "svid", "", "authenticate by a SPIFFE SVID of this `KIND`: jwt or x509")
	flags.StringVar(&c.WorkloadAPI, "workload-api", "", "the `ADDRESS` that the SVID comes from (default: $SPIFFE_ENDPOINT_SOCKET)")
	flags.StringVar(&c.SVIDFile, "svid-file", "", "the `FILE` that it comes from instead")
	flags.StringVar(&c.SVIDKeyFile, "svid-key", "", "the `FILE` with the key of an X.509-SVID")
	flags.StringArrayVar(&c.Attester, "attester", nil, "a `PROGRAM` that reads a public JWK and prints its attestation; repeat the flag for each argument")
	flags.StringVar(&c.AttestationFile, "attestation", "", "a `FILE` with an attestation of --key")
	flags.StringVar(&c.KeyFile, "key", "", "a `FILE` with the client's private key, as PEM")
	flags.StringVar(&c.KeyID, "key-id", "", "the `KID` under which that key is registered")
	flags.StringVar(&c.Signatures, "signatures", "", "bind tokens by message signatures, with this `METHOD`: runtime or preregistered")
}

func (p *program) login(ctx context.Context, options agent.LoginOptions, browse bool) error {
	a, err := agent.New(p.config)
	if err != nil {
		return err
	}
	waiting := &progress{w: p.stderr}
	login, err := a.Login(agent.WithPrompt(ctx, func(prompt agent.Prompt) {
		if prompt.API != "" {
			say(p.stderr, "By signing in at %s you let agents on this machine call %s for you.", prompt.Issuer, prompt.API)
		}
		say(p.stderr, "To sign in, open this link on this machine:\n\n  %s\n", prompt.URL)
		if browse {
			openBrowser(prompt.URL)
		}
		waiting.start("the sign-in", prompt.Deadline)
	}), options)
	waiting.stop()
	if err != nil {
		return err
	}
	say(p.stderr, "Logged in at %s. APIs: %s", login.Issuer, listAPIs(login))
	return nil
}

func listAPIs(login agent.Login) string {
	if len(login.APIs) == 0 {
		return "none yet; add one with pact-agent login API-URL"
	}
	return strings.Join(login.APIs, " ")
}

func defineLogout(p *program, _ *pflag.FlagSet) action {
	return func(ctx context.Context, operands []string) error {
		if len(operands) > 1 {
			return misuse("logout takes at most one URL")
		}
		a, logins, err := p.logins()
		if err != nil {
			return err
		}
		for _, named := range operands {
			if logins = slices.DeleteFunc(logins, func(l agent.Login) bool { return !isFor(l, named) }); len(logins) == 0 {
				return fmt.Errorf("%w for %s", agent.ErrNotLoggedIn, named)
			}
		}
		return p.logout(ctx, a, logins)
	}
}

func (p *program) logout(ctx context.Context, a *agent.Agent, logins []agent.Login) (failure error) {
	if len(logins) == 0 {
		say(p.stderr, "Not logged in.")
	}
	for _, login := range logins {
		if err := a.Logout(ctx, login.Issuer); err != nil {
			say(p.stderr, "pact-agent: %s", err)
			failure = errors.New("revoke this machine on the issuer's own pages, if it is still listed there")
			continue
		}
		say(p.stderr, "Logged out of %s.", login.Issuer)
	}
	return failure
}

// isFor reports whether named is the login's issuer, or a URL of one of its APIs.
func isFor(login agent.Login, named string) bool {
	u, err := url.Parse(named)
	return strings.TrimSuffix(named, "/") == strings.TrimSuffix(login.Issuer, "/") ||
		err == nil && slices.Contains(login.APIs, weburl.Origin(u))
}
