package verifier

import (
	"errors"
	"regexp"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// ECDSA signatures are random, so seeds name the tokens, which each process makes anew.
func FuzzAuthorization(f *testing.F) {
	for _, seed := range []string{"Bearer $free", "bEARER   $free ", "Bearer\t$free", "Bearer $free=", "Bearer $free, Bearer $free", "Bearer $bound", "DPoP $bound", "HTTPSig $bound", "Basic YTpi", "Bearer e30.e30.", ""} {
		f.Add(seed, "e30.e30.AA")
	}
	gate := newFixture(f, func(cfg *Config) { cfg.Opaque = nil })
	free := gate.jwt(nil)
	tokens := strings.NewReplacer("$free", free, "$bound", gate.jwt(gate.boundByJKT()))
	honest := regexp.MustCompile(`^[Bb][Ee][Aa][Rr][Ee][Rr] +` + regexp.QuoteMeta(free) + ` *$`)
	f.Fuzz(func(t *testing.T, header, proof string) {
		r := request(tokens.Replace(header))
		r.Header.Set("DPoP", proof)
		_, err := gate.Verify(t.Context(), r)
		if passed := err == nil; passed != honest.MatchString(r.Header.Get("Authorization")) {
			t.Fatalf("%q: got %v", header, err)
		}
		if refused, ok := errors.AsType[*refusal.Error](err); err != nil && (!ok || refused.Status/100 != 4) {
			t.Fatalf("%q: %v does not blame the caller", header, err)
		}
	})
}
