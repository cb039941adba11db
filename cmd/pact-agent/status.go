package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/pflag"

	"github.com/caddy-pact/caddy-pact/agent"
)

// standing is a login with its issuer's word on it.
type standing struct {
	agent.Login
	// State is active, ended or unknown.
	State   string `json:"state"`
	Problem string `json:"problem,omitzero"`
}

func defineStatus(p *program, flags *pflag.FlagSet) action {
	asJSON := flags.Bool("json", false, "print a JSON array")
	return func(ctx context.Context, operands []string) error {
		if len(operands) > 0 {
			return misuse("status takes no operand")
		}
		a, logins, err := p.logins()
		if err != nil {
			return err
		}
		var failure error
		if len(logins) == 0 {
			failure = fmt.Errorf("%w; run pact-agent login URL", agent.ErrNotLoggedIn)
		}
		standings := make([]standing, len(logins))
		for i, login := range logins {
			err := a.Check(ctx, login.Issuer)
			if standings[i] = standingOf(login, err); err != nil {
				failure = exitError{errors.New("not every login is active"), exitCode(err)}
			}
		}
		return errors.Join(p.printStandings(standings, *asJSON), failure)
	}
}

func standingOf(login agent.Login, err error) standing {
	switch {
	case err == nil:
		return standing{login, "active", ""}
	case errors.Is(err, agent.ErrNotLoggedIn):
		return standing{login, "ended", oneLine(err)}
	}
	return standing{login, "unknown", oneLine(err)}
}

func (p *program) printStandings(standings []standing, asJSON bool) error {
	if asJSON {
		data, err := json.Marshal(standings, jsontext.WithIndent("  "), jsontext.AllowInvalidUTF8(true))
		if err != nil {
			return err
		}
		return p.print(bytes.NewReader(append(data, '\n')))
	}
	for _, s := range standings {
		say(p.stdout, "%s\n  state    %s\n  client   %s\n  subject  %s\n  APIs     %s", s.Issuer, s.State, s.ClientID, cmp.Or(s.Subject, "none: unattended"), listAPIs(s.Login))
		if s.Problem != "" {
			say(p.stdout, "  problem  %s", s.Problem)
		}
		if s.State == "ended" && s.Subject != "" { // no sign-in mends an unattended client's credentials
			say(p.stdout, "  remedy   pact-agent login %s", s.Issuer)
		}
	}
	return nil
}
