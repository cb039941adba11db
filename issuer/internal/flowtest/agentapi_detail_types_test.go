package flowtest

import (
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func TestEachDetailTypeIsPublishedWithASchemaThatPinsIt(t *testing.T) {
	i := issuertest.Start(t, issuer.Config{URL: "/auth", Capabilities: []issuer.Capability{
		{Name: "send", InputSchema: jsontext.Value(`{"required":["to"],"properties":{"to":{"type":"string"}},"additionalProperties":false}`)},
	}})
	url := i.URL + "/authorization-details-types"
	wantJSON(i.Get(i.URL+"/.well-known/openid-configuration"), "authorization_details_types_metadata_endpoint", `"`+url+`"`)
	types := i.Get(url)
	wantJSON(types, "send schema", `{"type":"object","required":["to","type"],
		"properties":{"to":{"type":"string"},"type":{"const":"send"},"locations":{"type":"array","items":{"type":"string"}}},"additionalProperties":false}`)
	wantJSON(types, "read_profile", `{"description":"Read your personal details",
		"schema":{"type":"object","required":["type"],"properties":{"type":{"const":"read_profile"}}}}`)
}
