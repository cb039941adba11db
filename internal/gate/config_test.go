package gate

import (
	"strings"
	"testing"
)

// JSON configs reach these checks without passing the Caddyfile's parser.
func TestMistakesInTheConfigNameTheirOption(t *testing.T) {
	issuer := newIssuer(t)
	for want, spoil := range map[string]func(*Config){
		"no issuer":                       func(c *Config) { c.Issuers = nil },
		"no audience":                     func(c *Config) { c.Audiences = nil },
		`accept: "DPoP" is not a scheme`:  func(c *Config) { c.Accept = []string{"DPoP"} },
		"max_body":                        func(c *Config) { c.MaxBody = LargestMaxBody + 1 },
		"dpop_nonce has no effect":        func(c *Config) { c.Accept, c.RequireNonce = []string{"httpsig"}, true },
		"signed_components has no effect": func(c *Config) { c.Accept, c.SignedComponents = []string{"dpop"}, []string{"date"} },
		"origin: ":                        func(c *Config) { c.Origin = api + "/shop" },
		"cors: ":                          func(c *Config) { c.CORS = []string{"app.test"} },
		"must not be negative":            func(c *Config) { c.Issuers = []Issuer{issuer.introspected(-1)} },
	} {
		cfg := Config{Issuers: []Issuer{issuer.trusted()}, Audiences: []string{"shop"}}
		must(New(cfg)).Close()
		spoil(&cfg)
		if _, err := New(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
