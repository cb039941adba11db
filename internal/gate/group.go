package gate

import (
	"context"

	"github.com/caddy-pact/caddy-pact/internal/asking"
)

// checkGroups comes before the rest of the rule, so that nobody is asked for a token or an approval in vain.
func (g *Gate) checkGroups(ctx context.Context, x *exchange) error {
	for _, groups := range x.route.Groups() {
		approver, caller := g.trusted[x.caller.Claims.Issuer].Approver, g.askingCaller(x)
		if approver == nil || g.addSubjectClaim(x, &caller) != "" {
			return asking.NotInGroups(groups)
		}
		if in, err := approver.InGroups(ctx, caller, groups); err != nil {
			return err
		} else if !in {
			return asking.NotInGroups(groups)
		}
	}
	x.caller.inGroups = true
	return nil
}
