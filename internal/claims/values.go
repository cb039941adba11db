package claims

import (
	"errors"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Time is a JWT NumericDate in whole seconds. Zero means absent.
type Time int64

// lastSecond is the end of the year 9999, past which arithmetic could overflow.
const lastSecond = 253402300799

var errFarFuture = errors.New("date is past the year 9999: is it in milliseconds?")

// At returns t as a NumericDate.
func At(t time.Time) Time { return Time(t.Unix()) }

// Time returns the instant that t names.
func (t Time) Time() time.Time { return time.Unix(int64(t), 0) }

// UnmarshalJSONFrom accepts fractions, which RFC 7519 allows. A date at or
// before the epoch becomes its first second, so that it never reads as absent.
func (t *Time) UnmarshalJSONFrom(d *jsontext.Decoder) error {
	if d.PeekKind() != '0' {
		return json.UnmarshalDecode(d, new(*float64)) // which passes only null
	}
	token, err := d.ReadToken()
	if err != nil {
		return err
	}
	seconds, err := token.Float()
	if err != nil {
		return err
	}
	if seconds > lastSecond {
		return errFarFuture
	}
	*t = Time(max(seconds, 1))
	return nil
}

// Audience is read from a string or an array, and written as a string when it can be.
type Audience []string

// UnmarshalJSONFrom reads either form.
func (a *Audience) UnmarshalJSONFrom(d *jsontext.Decoder) error {
	return stringOrList(d, (*[]string)(a), func(s string) []string { return []string{s} })
}

// MarshalJSONTo writes a lone audience as a string.
func (a Audience) MarshalJSONTo(e *jsontext.Encoder) error {
	if len(a) == 1 {
		return e.WriteToken(jsontext.String(a[0]))
	}
	return json.MarshalEncode(e, []string(a))
}

// Scope is read from a space-separated string or an array, and written as the string.
type Scope []string

// ParseScope splits at spaces, and at nothing else (RFC 6749 section 3.3).
func ParseScope(s string) Scope {
	return strings.FieldsFunc(s, func(r rune) bool { return r == ' ' })
}

func (s Scope) String() string { return strings.Join(s, " ") }

// UnmarshalJSONFrom reads either form.
func (s *Scope) UnmarshalJSONFrom(d *jsontext.Decoder) error {
	return stringOrList(d, (*[]string)(s), func(s string) []string { return ParseScope(s) })
}

// MarshalJSONTo writes the space-separated form.
func (s Scope) MarshalJSONTo(e *jsontext.Encoder) error {
	return e.WriteToken(jsontext.String(s.String()))
}

func stringOrList(d *jsontext.Decoder, list *[]string, split func(string) []string) error {
	if d.PeekKind() != '"' {
		return json.UnmarshalDecode(d, list)
	}
	var s string
	err := json.UnmarshalDecode(d, &s)
	*list = split(s)
	return err
}
