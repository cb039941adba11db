package integration

import (
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

func TestValidateExplainsMistakes(t *testing.T) {
	t.Parallel()
	gate := func(lines string) string {
		return "http://127.0.0.1:9001 {\npact_gate {\nissuer http://127.0.0.1:9000\naudience shop\n" + lines + "\n}\n}\n"
	}
	for name, c := range map[string]struct {
		caddyfile string
		want      []string
	}{
		"unknown option":   {gate("audiences shop"), []string{"Caddyfile:5", "audiences", "expected"}},
		"unknown operator": {gate("allow POST /a {\ndetail x {\nbody.total atmost total\n}\n}"), []string{"Caddyfile:7", "atmost", "max"}},
		"path":             {gate("allow GET orders"), []string{"Caddyfile:5", "orders"}},
		"rule twice":       {gate("allow GET /a\npublic GET /a"), []string{"Caddyfile:5", "Caddyfile:6"}},
		"plain http":       {gate("issuer http://auth.example.com"), []string{"Caddyfile:5", "https"}},
		"no audience":      {strings.Replace(gate(""), "audience shop", "", 1), []string{"Caddyfile:", "audience"}},
		"unset secret":     {gate("issuer http://127.0.0.1:9002 {\nintrospect gate {env.NEVER_SET}\n}"), []string{"NEVER_SET"}},
		"no issuer":        {"http://127.0.0.1:9000 {\npact_issuer\n}\n", []string{"pact", "issuer"}},
	} {
		t.Run(name, func(t *testing.T) {
			caddy := harness.NewCaddy(t, nil)
			output, err := caddy.Run("validate", "--config", caddy.WriteFile("Caddyfile", c.caddyfile))
			if err == nil {
				t.Fatalf("validate passed:\n%s", c.caddyfile)
			}
			wantText(t, output, c.want...)
		})
	}
}

// The JSON is written out, not adapted, because its names are a public interface.
func TestJSONConfig(t *testing.T) {
	t.Parallel()
	d, address := &deployment{api: harness.NewUpstream(t), issuer: harness.NewIssuer(t)}, harness.NewAddress(t)
	c := harness.NewCaddy(t, nil)
	c.Serve(c.WriteFile("caddy.json", `{"apps": {"http": {"servers": {"shop": {
		"listen": ["`+address+`"],
		"routes": [{"handle": [
			{
				"handler": "pact_gate",
				"issuers": [{"url": "`+d.issuer.URL+`"}],
				"audiences": ["shop"],
				"rules": [
					{"method": "GET", "path": "/health", "public": true},
					{"method": "POST", "path": "/orders", "details": [{"type": "purchase", "bindings": [
						{"request": "body.total", "op": "max", "field": "amount.value"},
						{"request": "body.currency", "op": "eq", "field": "amount.currency"},
						{"request": "body.item", "op": "eq", "field": "item"}
					]}]}
				]
			},
			{"handler": "reverse_proxy", "upstreams": [{"dial": "`+d.api.Address+`"}]}
		]}]
	}}}}}`))
	site, buyer := "http://"+address, d.buyer()
	harness.Get(site + "/health").Send(t).WantOK(t)
	buyer.Post(site+"/orders", orderWith(`"note":"hi"`)).Send(t).WantRefusal(t, 403, "unapproved_field", "note")
	buyer.Post(site+"/orders", widgetOrder).Send(t).WantOK(t)
	wantSpent(t, buyer.Post(site+"/orders", widgetOrder).Send(t))
}
