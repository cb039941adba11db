package gate

import (
	"fmt"
	"slices"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/claims"
)

// dialectOf returns an issuer's dialect. For one that the gate does not know, it returns that
// of the issuer to which the metadata sends clients first.
func (cfg *Config) dialectOf(issuer string) claims.Dialect {
	for _, name := range append([]string{issuer}, cfg.publishedIssuers()...) {
		if i := slices.IndexFunc(cfg.Issuers, func(trusted Issuer) bool { return trusted.URL == name }); i >= 0 {
			return cfg.Issuers[i].Dialect
		}
	}
	return cfg.Issuers[0].Dialect
}

// checkScopePrefixes refuses a rule that no token could meet, since its prefix is taken off.
func (cfg *Config) checkScopePrefixes() error {
	scopes := cfg.scopes()
	for _, issuer := range cfg.Issuers {
		for _, scope := range scopes {
			if bare, found := strings.CutPrefix(scope, issuer.Dialect.ScopePrefix); found && bare != scope {
				return fmt.Errorf("scope %s starts with the scope_prefix of %s; expected it without: scope %s", scope, issuer.URL, bare)
			}
		}
	}
	return nil
}

// dialect is the one in which a caller is told of scopes.
func (g *Gate) dialect(x *exchange) claims.Dialect {
	if x.caller.verified() {
		return g.trusted[x.caller.Claims.Issuer].Dialect
	}
	return g.firstDialect
}
