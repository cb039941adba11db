//go:build linux

package main

import "testing"

func TestWithoutFlagsEveryRowIsMeasured(t *testing.T) {
	for _, c := range []struct {
		only, skip string
		want       int
	}{{"", "", len(allRows())}, {"", "dpop", len(allRows()) - 1}, {"bearer", "", 2}} {
		if rows, err := selectRows(c.only, c.skip); err != nil || len(rows) != c.want {
			t.Errorf("-only %q -skip %q: got %d rows and %v, want %d", c.only, c.skip, len(rows), err, c.want)
		}
	}
}
