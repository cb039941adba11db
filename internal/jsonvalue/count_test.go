package jsonvalue

import (
	"errors"
	"strings"
	"testing"
)

func TestParseBoundsValuesByTheSizeOfTheText(t *testing.T) {
	for _, test := range []struct {
		element  string
		elements int
		want     error
	}{
		{"0", 99_999, nil},
		{"0", 100_000, ErrManyValues},
		{`{"a":[]}`, 50_000, ErrManyValues},
		{`"a longer string"`, 150_000, nil},
		{`"a short one"`, 150_000, ErrManyValues},
	} {
		text := "[" + strings.Repeat(test.element+",", test.elements-1) + test.element + "]"
		if _, err := Parse([]byte(text)); !errors.Is(err, test.want) {
			t.Errorf("%d times %s: got %v, want %v", test.elements, test.element, err, test.want)
		}
	}
}
