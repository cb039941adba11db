package textfile

import "testing"

func TestDecode(t *testing.T) {
	for _, saved := range []string{"é1", "\xef\xbb\xbfé1", "\xff\xfe\xe9\x001\x00", "\xfe\xff\x00\xe9\x001"} {
		if got, err := Decode([]byte(saved)); err != nil || string(got) != "é1" {
			t.Errorf("%q: got %q, %v", saved, got, err)
		}
	}
	for _, ambiguous := range []string{"\xe91", "a\x001\x00"} {
		if got, err := Decode([]byte(ambiguous)); err == nil {
			t.Errorf("%q was read as %q", ambiguous, got)
		}
	}
}
