// Package jsonvalue reads untrusted JSON into a tree, strictly and within fixed
// limits, and compares it exactly: no number ever passes through a float.
package jsonvalue

// Limits on what is read.
const (
	MaxDepth    = 64 // objects and arrays inside one another
	MaxDigits   = 64 // of a number, not counting its exponent
	MaxExponent = 64 // either way
	MaxDetails  = 64 // entries of authorization_details
)

// A Value takes some 70 bytes where its text may take two, so a text's size alone
// does not bound memory. It may hold maxValues, or one for every bytesPerValue if that is more.
const maxValues, bytesPerValue = 100_000, 16

// Error says what is wrong with a value. Its text quotes nothing from the
// input, and so is safe to log.
type Error string

func (e Error) Error() string { return string(e) }

// Every error about a value wraps one of these.
const (
	ErrSyntax       Error = "not valid JSON in UTF-8"
	ErrRepeatedKey  Error = "a key is repeated"
	ErrTrailingData Error = "data follows the JSON value"
	ErrTooDeep      Error = "JSON is nested past the depth limit of 64"
	ErrManyValues   Error = "JSON is past the limit of 100000 values, or one for every 16 bytes if that is more"
	ErrDigits       Error = "a number is past the limit of 64 digits"
	ErrExponent     Error = "a number's exponent is past the limit of -64 to 64"
	ErrNotDecimal   Error = "not a decimal number such as 29.99"
	ErrComma        Error = "a number has a comma: write it with a decimal point and no grouping, such as 29.99"
	ErrNotDetails   Error = "authorization_details must be an array of objects, each with a string type"
	ErrManyDetails  Error = "authorization_details is past the limit of 64 entries"
)

// Kind is one of JSON's types.
type Kind uint8

// The zero Kind is null.
const (
	Null Kind = iota
	Bool
	Number
	String
	Array
	Object
)

// Value is a JSON value.
type Value struct {
	Kind Kind
	// Name is the value's key, if it is a member of an object.
	Name string
	// Text is a string's content, or a number or boolean as it was written.
	Text string
	// Children are an array's elements or an object's members, in their order.
	Children []*Value
}

// Member returns the member with exactly that name, or nil. v may be nil.
func (v *Value) Member(name string) *Value {
	if v == nil || v.Kind != Object {
		return nil
	}
	for _, member := range v.Children {
		if member.Name == name {
			return member
		}
	}
	return nil
}
