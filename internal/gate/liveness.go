package gate

import (
	"context"
	"net/http"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/introspect"
	"github.com/caddy-pact/caddy-pact/verifier"
)

// liveness holds the issuers that can be asked about their tokens, in the order written.
type liveness []askable

type askable struct {
	url     string
	opaque  bool
	checker *introspect.Checker
}

func (l *liveness) add(issuer Issuer, now func() time.Time) error {
	if issuer.Source == nil {
		return nil
	}
	checker, err := introspect.New(introspect.Config{Source: issuer.Source, MaxStale: issuer.MaxStale, Now: now})
	if err == nil {
		*l = append(*l, askable{url: issuer.URL, opaque: issuer.Opaque, checker: checker})
	}
	return err
}

// check asks the token's own issuer. The answer is nil if that cannot be asked.
func (l liveness) check(ctx context.Context, caller *verifier.Caller) (*claims.Introspection, error) {
	for _, issuer := range l {
		if issuer.url == caller.Claims.Issuer {
			return issuer.checker.Check(ctx, caller.Token)
		}
	}
	return nil, nil
}

// resolve finds the issuer of an opaque token by asking each in turn. While one
// of them is out of reach, a token that the others disown may yet be good: 503.
func (l liveness) resolve(ctx context.Context, token string) (*claims.Introspection, error) {
	var failure error
	for _, issuer := range l {
		if !issuer.opaque {
			continue
		}
		answer, err := issuer.checker.Check(ctx, token)
		if err == nil {
			return answer, nil
		}
		if failure == nil || refusal.From(err).Status != http.StatusUnauthorized {
			failure = err
		}
	}
	return nil, failure
}

func (l liveness) close() {
	for _, issuer := range l {
		issuer.checker.Close()
	}
}
