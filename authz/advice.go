package authz

import (
	"errors"
	"slices"
	"time"
)

// curable are the refusals that another token could overcome.
var curable = []string{codeAgentRequired, codeInsufficientScope, codeStepUp, codeInsufficientDetails, codeApprovalSpent}

// advise has a curable refusal state all that the rule needs, whichever part was
// missing, so that the person is asked once.
func (n *needs) advise(err error, demands []demand) error {
	e, refused := errors.AsType[*Refusal](err)
	if !refused || !slices.Contains(curable, e.Code) {
		return err
	}
	e.Scope, e.ACRValues, e.Details = slices.Clone(n.Scopes), slices.Clone(n.ACR), suggestAll(demands)
	if n.MaxAge != nil {
		e.MaxAge = new(time.Duration(*n.MaxAge) * time.Second)
	}
	return e
}
