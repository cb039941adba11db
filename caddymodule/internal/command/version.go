package command

import (
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/buildinfo"
)

var versionCommand = command{
	usage: "version", short: "Names the commit that this plugin was built from", run: printVersion,
}

func printVersion(c *invocation, _ []string) error {
	if c.json {
		return c.sayJSON(buildinfo.Read(), jsontext.Multiline(true))
	}
	c.say("caddy-pact %s", buildinfo.Read())
	return nil
}
