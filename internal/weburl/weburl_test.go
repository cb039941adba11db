package weburl

import (
	"net/url"
	"testing"
)

func TestOriginAndPath(t *testing.T) {
	for raw, want := range map[string][2]string{
		"HTTPS://API.test:443":     {"https://api.test", ""},
		"http://api.test:80/a%20b": {"http://api.test", "/a%20b"},
		"http://api.test:443/":     {"http://api.test:443", "/"},
		"https://api.test:80/":     {"https://api.test:80", "/"},
		"https://api.test:8443/":   {"https://api.test:8443", "/"},
		"https://api.test:/a|b%2F": {"https://api.test", "/a|b%2F"},
		"https://[::1]:443/%7e":    {"https://[::1]", "/%7e"},
		"http://[::80]/":           {"http://[::80]", "/"},
	} {
		u, err := url.Parse(raw)
		if err != nil {
			t.Fatal(err)
		}
		if got := [2]string{Origin(u), WrittenPath(u)}; got != want {
			t.Errorf("%s: got %q, want %q", raw, got, want)
		}
	}
}

func TestARawPathThatIsNotThePathIsIgnored(t *testing.T) {
	if got := WrittenPath(&url.URL{Path: "/new", RawPath: "/%6Fld"}); got != "/new" {
		t.Errorf("got %q", got)
	}
}
