package policy

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/caddy-pact/caddy-pact/internal/memo"
)

// The built-in capabilities.
const (
	Purchase        = "purchase"
	ReadProfile     = "read_profile"
	CheckCompliance = "check_compliance"
	RequestApproval = "request_approval"
)

// CapabilityConfig adds a capability, or changes the given fields of a built-in one.
type CapabilityConfig struct {
	// The capability's name in snake_case, and the `type` of its authorization details.
	Name string `json:"name"`
	// What it lets an agent do, shown to the person. Default: its name.
	Description string `json:"description,omitempty"`
	// `none`, `session` or `biometric`. Default: the built-in strength, else `session`.
	Approval Strength `json:"approval,omitempty"`
	// `session` or `biometric`: what a `none` request takes when no grant covers
	// it. Default: `session`, or the built-in strength if that is stricter.
	Fallback Strength `json:"fallback,omitempty"`
	// The scopes that it covers and is derived from. Default: its name.
	Scopes []string `json:"scopes,omitempty"`
	// A JSON Schema that each of its authorization details must satisfy.
	InputSchema jsontext.Value `json:"input_schema,omitempty"`
	// A JSON Schema of its result, published for agents to read.
	OutputSchema jsontext.Value `json:"output_schema,omitempty"`
}

// Validate reports a mistake in c.
func (c CapabilityConfig) Validate() error {
	_, err := NewRegistry([]CapabilityConfig{c})
	return err
}

// Capability is a registered action, in the form in which it is published.
// It must not be changed.
type Capability struct {
	Name        string   `json:"name"`
	Description string   `json:"description"`
	Approval    Strength `json:"approval_strength"`
	// Fallback is what it takes whenever a person decides: never None, and
	// never weaker than Approval.
	Fallback     Strength       `json:"fallback_strength"`
	Scopes       []string       `json:"scopes"`
	InputSchema  jsontext.Value `json:"input_schema,omitzero"`
	OutputSchema jsontext.Value `json:"output_schema,omitzero"`

	input   *jsonschema.Schema
	fitting *memo.Table[struct{}]
}

// builtIns are in the order of PACT's "Capability Derivation".
var builtIns = []CapabilityConfig{
	{Name: Purchase, Description: "Buy something for you", Approval: BiometricApproval, InputSchema: purchaseSchema},
	{Name: ReadProfile, Description: "Read your personal details", Approval: SessionApproval},
	{Name: CheckCompliance, Description: "See the results of your identity checks", Approval: NoApproval},
	{Name: RequestApproval, Description: "Ask for your approval", Approval: SessionApproval},
}

// Registry is an issuer's capabilities. It never changes.
type Registry struct {
	all []*Capability
}

// NewRegistry returns the built-in capabilities together with the configured ones.
func NewRegistry(configs []CapabilityConfig) (*Registry, error) {
	r := &Registry{}
	for _, c := range slices.Concat(builtIns, configs) {
		if r.Get(c.Name) != nil {
			continue
		}
		capability, err := build(named(builtIns, c.Name), named(configs, c.Name))
		if err != nil {
			return nil, fmt.Errorf("capability %q: %w", c.Name, err)
		}
		r.all = append(r.all, capability)
	}
	return r, nil
}

func named(configs []CapabilityConfig, name string) []CapabilityConfig {
	return slices.DeleteFunc(slices.Clone(configs), func(c CapabilityConfig) bool { return c.Name != name })
}

var snakeCase = regexp.MustCompile(`^[a-z][a-z0-9_]{0,63}$`)

// build lays what the operator configured under one name over what is built in.
func build(builtIn, configured []CapabilityConfig) (*Capability, error) {
	if len(configured) > 1 {
		return nil, errors.New("defined twice; expected it once")
	}
	base, c := append(builtIn, CapabilityConfig{})[0], append(configured, CapabilityConfig{})[0]
	name := cmp.Or(c.Name, base.Name)
	capability := &Capability{
		Name:         name,
		Description:  cmp.Or(c.Description, base.Description, name),
		Approval:     cmp.Or(c.Approval, base.Approval, SessionApproval),
		Scopes:       orElse(c.Scopes, []string{name}),
		InputSchema:  orElse(c.InputSchema, base.InputSchema),
		OutputSchema: orElse(c.OutputSchema, nil),
	}
	switch {
	case !snakeCase.MatchString(name):
		return nil, errors.New("expected a name in snake_case, of at most 64 characters")
	case !capability.Approval.Meets(NoApproval):
		return nil, fmt.Errorf("approval %q: expected none, session or biometric", c.Approval)
	case c.Fallback != "" && !c.Fallback.Meets(SessionApproval):
		return nil, fmt.Errorf("fallback %q: expected session or biometric", c.Fallback)
	case capability.Approval == NoApproval:
		capability.Fallback = cmp.Or(c.Fallback, stricter(SessionApproval, cmp.Or(base.Approval, SessionApproval)))
	case c.Fallback != "" && !capability.Approval.Meets(c.Fallback):
		return nil, fmt.Errorf("fallback applies only with approval none; expected approval %s to ask for it always", c.Fallback)
	default:
		capability.Fallback = capability.Approval
	}
	for _, scope := range capability.Scopes {
		if !scopeToken.MatchString(scope) || scope == ScopeOpenID {
			return nil, fmt.Errorf("scopes: expected scope names other than openid, not %q", scope)
		}
	}
	return capability, capability.compileSchemas()
}

func orElse[S ~[]E, E any](s, otherwise S) S {
	if len(s) == 0 {
		return otherwise
	}
	return s
}

// Get returns the capability with that name, or nil.
func (r *Registry) Get(name string) *Capability {
	for _, c := range r.all {
		if c.Name == name {
			return c
		}
	}
	return nil
}

// All lists the capabilities, built-in ones first.
func (r *Registry) All() []*Capability { return slices.Clone(r.all) }

// Names lists the capabilities' names, which are the supported types of
// authorization details.
func (r *Registry) Names() []string {
	names := make([]string, len(r.all))
	for i, c := range r.all {
		names[i] = c.Name
	}
	return names
}
