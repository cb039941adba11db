package profile

import (
	"strings"
	"testing"
)

func TestCheck(t *testing.T) {
	for _, version := range []string{"", Version, "0.0", "0.2", "0.10", "0.1-draft"} {
		if err := Check(version); err != nil {
			t.Errorf("%q: %v", version, err)
		}
	}
	for want, versions := range map[string][]string{
		"unknown major":   {"1.0", "10.1", "2.1-draft", "18446744073709551616.1"},
		"not MAJOR.MINOR": {"0", "0.", ".1", "0.1.0", "v0.1", "00.1", "-0.1", "0.1-rc", "0.1-DRAFT", " 0.1", "0.1\n"},
	} {
		for _, version := range versions {
			if err := Check(version); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q: got %v, want %q", version, err, want)
			}
		}
	}
}
