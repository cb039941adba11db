package authz

// operator relates a value to a limit (PACT, "Typed Constraints").
type operator string

const (
	opEq    operator = "eq"
	opMin   operator = "min"
	opMax   operator = "max"
	opIn    operator = "in"
	opNotIn operator = "not_in"
)

func (op operator) known() bool {
	return op == opEq || op == opMin || op == opMax || op.takesList()
}

func (op operator) takesList() bool { return op == opIn || op == opNotIn }
