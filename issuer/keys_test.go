package issuer_test

import (
	"net/http"
	"testing"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func TestAMistypedNowRotatesNothing(t *testing.T) {
	i := issuertest.Start(t, issuer.Config{})
	for _, query := range []string{"now", "now=yes"} {
		i.Admin(http.MethodPost, "/keys/rotate?"+query, "").Refused(http.StatusBadRequest, "invalid_request", "true or false")
	}
	if n := i.Rows("signing_keys"); n != 1 {
		t.Errorf("there are %d keys", n)
	}
}
