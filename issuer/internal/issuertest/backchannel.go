package issuertest

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
)

// BindingMessage is what [Agent.Ask] says unless it is told otherwise.
const BindingMessage = "Buy one Widget from Acme"

// Purchase is authorization_details for one Widget from Acme, at a price in USD.
func Purchase(price string) string {
	return `[{"type":"purchase","merchant":"Acme","item":"Widget","amount":{"value":"` + price + `","currency":"USD"}}]`
}

// BackchannelForm is a CIBA request for openid, about the user whom the client
// knows as subject. Further names and values, in turn, add or replace parameters.
func BackchannelForm(subject string, pairs ...string) url.Values {
	form := Form("scope", policy.ScopeOpenID, "login_hint", subject, "binding_message", BindingMessage)
	for pair := range slices.Chunk(pairs, 2) {
		form.Set(pair[0], pair[1])
	}
	return form
}

// Ask sends a CIBA request with no Agent-Assertion: see [BackchannelForm].
func (c Client) Ask(subject string, pairs ...string) *Response {
	c.Issuer.T.Helper()
	return c.Post(c.Issuer.Metadata.CIBAEndpoint, BackchannelForm(subject, pairs...))
}

// LoginAgent goes the whole way to an agent session for a browser's user: login,
// bootstrap exchange and both registrations. Unlike [Client.HostFor] it lets the
// client name the user in a CIBA request. The client is marked agent, and has
// [RedirectURI] and the grants for all that.
func (c Client) LoginAgent(b *Browser) Agent {
	i := c.Issuer
	i.T.Helper()
	bootstrap := c.Exchange(c.Login(b).AccessToken, "audience", i.URL, "scope", strings.Join(policy.BootstrapScopes, " ")).Tokens()
	return c.NewHost(bootstrap.AccessToken).NewAgent("[]")
}

// AskRequest is a CIBA request about the agent's own user, with a new assertion, not yet sent.
func (a Agent) AskRequest(pairs ...string) *http.Request {
	c := a.Host.Client
	c.Issuer.T.Helper()
	form := BackchannelForm(a.Subject(), pairs...)
	r := c.FormRequest(c.Issuer.Metadata.CIBAEndpoint, form)
	r.Header.Set("Agent-Assertion", a.Assertion(form.Get("binding_message")))
	return r
}

// Subject is the name by which the agent's client knows its user.
func (a Agent) Subject() string { return a.Host.Client.Issuer.Claims(a.Host.Bootstrap).Subject }

// Ask sends [Agent.AskRequest].
func (a Agent) Ask(pairs ...string) *Response {
	a.Host.Client.Issuer.T.Helper()
	return a.Host.Client.Issuer.Do(a.AskRequest(pairs...))
}

// Buy asks for a [Purchase] and returns the auth_req_id. Its page is "/approve/" and that.
func (a Agent) Buy(price string) string {
	a.Host.Client.Issuer.T.Helper()
	return a.Ask("scope", "openid purchase", "authorization_details", Purchase(price)).AuthReqID()
}

// Poll asks the token endpoint about a request of the agent's.
func (a Agent) Poll(id string) *Response {
	a.Host.Client.Issuer.T.Helper()
	return a.Host.Client.Poll(id)
}

// Poll asks the token endpoint about a CIBA request.
func (c Client) Poll(id string) *Response {
	c.Issuer.T.Helper()
	return c.Token(policy.GrantCIBA, "auth_req_id", id)
}

// AuthReqID reads a successful answer of the backchannel endpoint.
func (r *Response) AuthReqID() string {
	r.T.Helper()
	var answer struct {
		ID string `json:"auth_req_id"`
	}
	r.Want(http.StatusOK).Decode(&answer)
	return answer.ID
}
