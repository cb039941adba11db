package jsonvalue

import (
	"strconv"
	"strings"

	"github.com/shopspring/decimal"
)

// Decimal returns the exact value of a number or a numeric string. v may be nil.
//
// A numeric string is a JSON number without an exponent. Other spellings are
// read differently from one language to the next: "010" is 8 to some, and
// "1000e-2" is 1000 to whatever stops at the first letter.
func (v *Value) Decimal() (decimal.Decimal, error) {
	if v == nil || v.Kind != Number && v.Kind != String {
		return decimal.Zero, ErrNotDecimal
	}
	if err := checkLimits(v.Text); err != nil {
		return decimal.Zero, err
	}
	if v.Kind == String && !isPlainDecimal(v.Text) {
		if strings.Contains(v.Text, ",") && isDigits(withoutMarks.Replace(v.Text)) {
			return decimal.Zero, ErrComma
		}
		return decimal.Zero, ErrNotDecimal
	}
	d, err := decimal.NewFromString(v.Text)
	if err != nil {
		return decimal.Zero, ErrNotDecimal
	}
	return d, nil
}

var withoutMarks = strings.NewReplacer(",", "", ".", "", "-", "")

func isPlainDecimal(s string) bool {
	whole, fraction, hasPoint := strings.Cut(strings.TrimPrefix(s, "-"), ".")
	return isDigits(whole) && (whole == "0" || whole[0] != '0') && (!hasPoint || isDigits(fraction))
}

func isDigits(s string) bool {
	return s != "" && strings.Trim(s, "0123456789") == ""
}

// checkLimits runs before any arithmetic, whose cost grows with digits and
// exponent. Text that is no number at all is past no limit.
func checkLimits(text string) error {
	if len(text) <= MaxDigits && !strings.ContainsAny(text, "eE") {
		return nil
	}
	mantissa, exponent := text, "0"
	if i := strings.IndexAny(text, "eE"); i >= 0 {
		mantissa, exponent = text[:i], strings.TrimLeft(text[i+1:], "+-")
	}
	if strings.Trim(mantissa, "0123456789.-") != "" || !isDigits(exponent) {
		return nil
	}
	if len(mantissa)-strings.Count(mantissa, ".")-strings.Count(mantissa, "-") > MaxDigits {
		return ErrDigits
	}
	if n, err := strconv.Atoi(exponent); err != nil || n > MaxExponent {
		return ErrExponent
	}
	return nil
}
