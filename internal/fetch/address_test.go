package fetch

import (
	"net/netip"
	"strings"
	"testing"
)

// The tests of this file only judge text. None opens a connection.

func TestAddressCheck(t *testing.T) {
	const public = `1.1.1.1 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 126.255.255.255 128.0.0.0
		169.253.255.255 169.255.0.0 172.15.255.255 172.32.0.0 192.0.1.0 192.167.255.255 192.169.0.0
		198.17.255.255 198.20.0.0 223.255.255.255 2001:200::1 2001:4860::1 2606:4700::1 2a00::1`
	const special = `0.0.0.0 0.1.2.3 10.0.0.0 10.255.255.255 100.64.0.0 100.127.255.255 127.0.0.1 127.255.255.255
		168.63.129.16 169.254.0.0 169.254.255.255 172.16.0.0 172.31.255.255 192.0.0.192 192.0.2.1 192.31.196.1
		192.52.193.1 192.88.99.1 192.168.0.0 192.168.255.255 192.175.48.1 198.18.0.0 198.19.255.255
		198.51.100.1 203.0.113.1 224.0.0.1 239.255.255.255 240.0.0.1 255.255.255.255
		:: ::1 ::10.0.0.1 ::ffff:0:10.0.0.1 64:ff9b:1::1 100::1 2001::1 2001:1ff::1 2001:db8::1 2002:a00:1::1
		2620:4f:8000::1 3ffe::1 3fff::1 5f00::1 fc00::1 fdff::1 fe80::1 fe80::1%eth0 fec0::1 ff02::1 2606:4700::1%eth0`
	for want, list := range map[bool]string{true: public, false: special} {
		for text := range strings.FieldsSeq(list) {
			forms := []string{text}
			if netip.MustParseAddr(text).Is4() {
				forms = append(forms, "::ffff:"+text, "64:ff9b::"+text)
			}
			for _, form := range forms {
				target := netip.AddrPortFrom(netip.MustParseAddr(form), 443)
				if err := refuseNonPublic("tcp", target.String(), nil); (err == nil) != want {
					t.Errorf("%s: got %v, want public = %v", form, err, want)
				}
			}
		}
	}
	if refuseNonPublic("tcp", "name.example:443", nil) == nil {
		t.Error("an unresolved name passed")
	}
}

func TestCheckURL(t *testing.T) {
	const private = "public internet"
	for _, c := range []struct{ url, guarded, lifted string }{
		{"https://app.example/jwks?v=1", "", ""},
		{"HTTPS://App.Example.:8443/", "", ""},
		{"https://[2606:4700::1]/", "", ""},
		{"http://app.example/", "https", ""},
		{"https://127.0.0.1/", private, ""},
		{"https://[::ffff:10.0.0.1]/", private, ""},
		{"https://LocalHost./", private, ""},
		{"https://app.localhost/", private, ""},
		{"https://db.internal/", private, ""},
		{"https://intranet/", private, ""},
		{"https://127.1/", private, ""},
		{"https://0x7f.0.0.0x1/", private, ""},
		{"https://2130706433/", private, ""},
		{"file:///keys.json", "https", "https"},
		{"/jwks", "https", "https"},
		{"https:///jwks", "no host", "no host"},
		{"https://me:pw@app.example/", "password", "password"},
		{"https://app.example/#", "fragment", "fragment"},
		{"https://app.example:65536/", "port", "port"},
		{"https://app.example/\n", "malformed", "malformed"},
		{"https://app.example/" + strings.Repeat("a", maxURLLength), "longer", "longer"},
	} {
		for allowPrivate, want := range map[bool]string{false: c.guarded, true: c.lifted} {
			err := CheckURL(c.url, allowPrivate)
			if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
				t.Errorf("CheckURL(%.40q, %v) = %v, want %q", c.url, allowPrivate, err, want)
			}
		}
	}
}

func FuzzCheckURL(f *testing.F) {
	for _, seed := range []string{"https://app.example/", "https://[::1%25x]:1/", "https://./", "http://a@b"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		if CheckURL(raw, false) == nil && (!strings.EqualFold(raw[:8], "https://") || CheckURL(raw, true) != nil) {
			t.Errorf("%q passed", raw)
		}
	})
}
