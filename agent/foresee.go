package agent

import (
	"io"
	"net/http"
	"regexp"

	"github.com/caddy-pact/caddy-pact/agent/internal/home"
	"github.com/caddy-pact/caddy-pact/agent/internal/resource"
)

// An agent's first call of an API starts from what the API has told an earlier
// process. That may be stale, so it decides little: the API's metadata and the login say anew
// where a token goes, and only a refusal of this very request leads to the person.

// maxForeseenBody bounds what is read of a body to foresee its need.
const maxForeseenBody = 64 << 10

// identifier is a segment of a path that probably names a thing: it has a digit, and is no version.
var identifier = regexp.MustCompile(`/([^/v][^/]*)?[0-9][^/]*`)

func (c *call) routeKey() string {
	return digest(c.request.Method, c.origin, identifier.ReplaceAllString(c.request.URL.Path, "/*"))
}

// foresee leaves the call with the token that it probably needs, or else with none.
func (c *call) foresee() {
	c.learns = true
	env := &c.agent.env
	route := env.Home.Route(c.routeKey())
	if route == nil || env.Now().Sub(route.RefusedAt).Abs() >= home.RouteLasts {
		return
	}
	api, owner, err := c.agent.agreedAPI(c.request.Context(), c.request.URL, "")
	if err != nil {
		env.Home.ForgetRoute(c.routeKey())
		return
	}
	c.api = api
	if body, ok := c.smallBody(); ok {
		c.need, c.guessed = route.Recipe.Foresee(c.request, body)
	}
	if !c.guessed || c.approveAs(owner) != nil {
		_ = c.startOver(owner) // the API may need no token, and if it does the error comes again
	}
}

// startOver forgets a guess, so that nothing of it is put to the person.
func (c *call) startOver(owner home.Account) error {
	c.guessed, c.need, c.asked, c.searched, c.repeats = false, resource.Need{}, nil, false, false
	return c.introduceAs(owner)
}

// learn keeps what the call has found out about its route, or forgets a route that ended in a refusal.
func (c *call) learn(status int) {
	env := &c.agent.env
	switch {
	case !c.learns || c.token == nil:
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		env.Home.ForgetRoute(c.routeKey())
	case c.sends > 1 && !c.guessed:
		route := home.Route{RefusedAt: env.Now()}
		if body, ok := c.smallBody(); ok && c.token.need.Agent && c.wait == nil {
			route.Recipe = resource.Learn(c.need, c.request, body)
		}
		env.Home.KeepRoute(c.routeKey(), route)
	}
}

func (c *call) smallBody() (data []byte, ok bool) {
	if c.request.GetBody == nil {
		return nil, true
	}
	body, err := c.request.GetBody()
	if err != nil {
		return nil, false
	}
	defer body.Close()
	data, err = io.ReadAll(io.LimitReader(body, maxForeseenBody+1))
	return data, err == nil && len(data) <= maxForeseenBody
}
