package draft

import (
	"net/url"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/weburl"
)

// A wider rule may admit the route of one that is deleted.
const denyAdvice = "For what agents should never do, change allow to deny and drop the block."

var detailPreface = []string{
	"A draft: whatever has no rule here is refused. Before you use it:",
	"- Set the site's address, the issuer, the audience and the upstream.",
	"- Settle each REVIEW and DECIDE.",
	"- " + denyAdvice,
	"- Delete a field's line to forbid it, or list it under free to allow any value.",
	"- An optional amount that is left out is what the API makes it: a full refund, say.",
	"- Amounts are known by their names. Where less is not safer, change max to eq.",
	"- Give the issuer each scope, and a capability for each detail type.",
}

var askPreface = []string{
	"Reads pass, a person approves each write, and whatever has no rule is refused.",
	denyAdvice,
	"Add a person: caddy pact users invite NAME",
	"Keep agents from Caddy's admin API: whoever reaches it can sign in as anyone.",
}

func (d *drafter) site(rules []line) []line {
	gate := []line{{text: "issuer " + d.Issuer}, {text: "audience " + d.Audience}}
	if d.Ask {
		gate = []line{{text: "issuer " + d.Issuer + "/standard"}, gate[0], gate[1], {text: "accept bearer dpop httpsig"}}
	}
	if d.Observe {
		gate = append(gate, line{text: "mode observe", beside: "nothing is refused until you delete this line"})
	}
	if d.Rate != "" {
		gate = append(gate, line{text: "rate " + d.Rate})
	}
	api := line{apart: true, text: siteAddress(d.From), block: []line{{text: "pact_gate", block: append(gate, rules...)}, {text: "reverse_proxy " + d.To}}}
	if !d.Ask {
		api.above = detailPreface
		return []line{api}
	}
	resource := line{text: "resource " + d.Audience, block: []line{{text: "uri " + d.From}}}
	issuer := line{text: "issuer " + d.Issuer, block: []line{{text: "standard_clients"}, resource}}
	global := line{block: []line{{above: askPreface, text: "pact", block: []line{issuer}}}}
	if siteAddress(d.Issuer) == api.text {
		api.block = append([]line{{text: "pact_issuer"}}, api.block...)
		return []line{global, api}
	}
	return []line{global, {apart: true, text: siteAddress(d.Issuer), block: []line{{text: "pact_issuer"}}}, api}
}

// siteAddress takes a URL that has been checked.
func siteAddress(address string) string {
	u, _ := url.Parse(address)
	return strings.TrimPrefix(weburl.Origin(u), "https://")
}
