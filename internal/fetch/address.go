package fetch

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

var (
	// ErrNotPublic refuses an address outside the public internet.
	ErrNotPublic = errors.New("the address is not on the public internet")
	// ErrNotHTTPS refuses any other scheme.
	ErrNotHTTPS = errors.New("the URL must use https")
)

// notPublic follows IANA's special-purpose address registries. Of IPv6 it lists
// only what lies inside globalUnicast.
var notPublic = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"),        // this network
	netip.MustParsePrefix("10.0.0.0/8"),       // private
	netip.MustParsePrefix("100.64.0.0/10"),    // carrier-grade NAT
	netip.MustParsePrefix("127.0.0.0/8"),      // loopback
	netip.MustParsePrefix("168.63.129.16/32"), // Azure's host agent, though in a public range
	netip.MustParsePrefix("169.254.0.0/16"),   // link-local, with most clouds' metadata services
	netip.MustParsePrefix("172.16.0.0/12"),    // private
	netip.MustParsePrefix("192.0.0.0/24"),     // protocol assignments
	netip.MustParsePrefix("192.0.2.0/24"),     // documentation
	netip.MustParsePrefix("192.31.196.0/24"),  // AS112
	netip.MustParsePrefix("192.52.193.0/24"),  // multicast tunnels
	netip.MustParsePrefix("192.88.99.0/24"),   // 6to4 relays
	netip.MustParsePrefix("192.168.0.0/16"),   // private
	netip.MustParsePrefix("192.175.48.0/24"),  // AS112
	netip.MustParsePrefix("198.18.0.0/15"),    // benchmarking
	netip.MustParsePrefix("198.51.100.0/24"),  // documentation
	netip.MustParsePrefix("203.0.113.0/24"),   // documentation
	netip.MustParsePrefix("224.0.0.0/3"),      // multicast, reserved and broadcast

	netip.MustParsePrefix("2001::/23"),         // protocol assignments, with Teredo
	netip.MustParsePrefix("2001:db8::/32"),     // documentation
	netip.MustParsePrefix("2002::/16"),         // 6to4
	netip.MustParsePrefix("2620:4f:8000::/48"), // AS112
	netip.MustParsePrefix("3ffe::/16"),         // the former 6bone
	netip.MustParsePrefix("3fff::/20"),         // documentation
}

var (
	globalUnicast = netip.MustParsePrefix("2000::/3")
	// nat64 is how a host with only IPv6 reaches IPv4 (RFC 6052).
	nat64 = netip.MustParsePrefix("64:ff9b::/96")
)

// isPublic judges mapped and translated addresses by the IPv4 address inside.
func isPublic(addr netip.Addr) bool {
	if !addr.IsValid() || addr.Zone() != "" {
		return false
	}
	if addr.Is4In6() || nat64.Contains(addr) {
		b := addr.As16()
		addr = netip.AddrFrom4([4]byte(b[12:]))
	}
	if addr.Is6() && !globalUnicast.Contains(addr) {
		return false
	}
	return !slices.ContainsFunc(notPublic, func(p netip.Prefix) bool { return p.Contains(addr) })
}

const maxURLLength = 2048

// CheckURL tells at registration whether the client would refuse a URL on
// sight. It resolves no name: a name's addresses can change, so they are judged
// at each connection. Its errors never quote the URL.
func CheckURL(raw string, allowPrivate bool) error {
	if len(raw) > maxURLLength {
		return fmt.Errorf("the URL is longer than %d bytes", maxURLLength)
	}
	u, err := url.Parse(raw)
	if err != nil {
		return errors.New("the URL is malformed")
	}
	if err := checkTarget(u, allowPrivate); err != nil {
		return err
	}
	if strings.Contains(raw, "#") {
		return errors.New("the URL must not have a fragment")
	}
	if allowPrivate {
		return nil
	}
	return checkHost(u.Hostname())
}

// checkTarget holds for every request, redirects included.
func checkTarget(u *url.URL, allowHTTP bool) error {
	switch {
	case u.Scheme != "https" && (u.Scheme != "http" || !allowHTTP):
		return ErrNotHTTPS
	case u.Hostname() == "":
		return errors.New("the URL has no host")
	case u.User != nil:
		return errors.New("the URL must not hold a user name or password")
	}
	if u.Port() != "" {
		if port, err := strconv.ParseUint(u.Port(), 10, 16); err != nil || port == 0 {
			return errors.New("the URL's port must be between 1 and 65535")
		}
	}
	return nil
}

func checkHost(host string) error {
	if addr, err := netip.ParseAddr(host); err == nil {
		if !isPublic(addr) {
			return ErrNotPublic
		}
		return nil
	}
	labels := strings.Split(strings.ToLower(strings.TrimSuffix(host, ".")), ".")
	last := labels[len(labels)-1]
	// No top-level domain starts with a digit; some resolvers would read such a
	// name (127.1, 0x7f.0.0.1) as an address.
	numeric := last == "" || last[0] >= '0' && last[0] <= '9'
	if numeric || len(labels) == 1 || slices.Contains([]string{"localhost", "local", "internal", "arpa"}, last) {
		return ErrNotPublic
	}
	return nil
}
