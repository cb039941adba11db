package gate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/discovery"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/verifier"
)

// Verdict is what the gate made of a request.
type Verdict struct {
	// Reason is allowed, public or a refusal's error code: always a constant of ours.
	Reason string
	// Took is the time until then, with the wait for a body that is checked.
	Took time.Duration
	// TokenID is the jti of a JWT whose holder was verified, even if then refused.
	TokenID string
}

func (g *Gate) report(x *exchange, refused error) {
	if g.observe == nil {
		return
	}
	v := Verdict{Reason: "allowed", Took: g.now().Sub(x.arrived)}
	if refused != nil {
		v.Reason = cmp.Or(refusal.From(refused).Code, "unauthorized")
	} else if x.route.Public {
		v.Reason = "public"
	}
	// Some issuers give an opaque token itself as its jti.
	if x.caller != nil && !x.caller.Opaque {
		v.TokenID = x.caller.Claims.ID
	}
	g.observe(x.request, v)
}

// trust adds an issuer with a source of keys that the verifier and CheckKeys share.
func (g *Gate) trust(issuer Issuer, cfg Config) (err error) {
	keys := issuer.Keys
	if keys == nil {
		keys, err = discovery.New(discovery.Config{Issuer: issuer.URL, JWKSURI: issuer.JWKSURI, HTTPClient: cfg.HTTPClient, Now: cfg.Now})
		if err != nil {
			return err
		}
	}
	g.issuers = append(g.issuers, verifier.Issuer{URL: issuer.URL, Keys: keys})
	return nil
}

// CheckKeys fails unless the keys of every issuer are at hand. It fetches only
// what a request would have to.
func (g *Gate) CheckKeys(ctx context.Context) error {
	failures := make([]error, len(g.issuers))
	var running sync.WaitGroup
	for i, issuer := range g.issuers {
		running.Go(func() {
			if _, err := issuer.Keys.Keys(ctx); err != nil {
				failures[i] = fmt.Errorf("issuer %s: %w", issuer.URL, err)
			}
		})
	}
	running.Wait()
	return errors.Join(failures...)
}
