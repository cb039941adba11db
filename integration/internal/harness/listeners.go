package harness

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
)

// AwaitOldListeners waits until those that a reload has replaced are closed.
func (c *Caddy) AwaitOldListeners() {
	c.t.Helper()
	Eventually(c.t, "the old listeners to close", func() bool { return !c.listensTwice() })
}

// listensTwice reports whether two sockets listen on one of this Caddy's ports.
// They do for a moment after a reload has returned, and Linux resets any
// connection that it hands to the closing one. Elsewhere the answer is false.
func (c *Caddy) listensTwice() bool {
	sockets, err := os.ReadFile("/proc/net/tcp")
	if err != nil {
		return false
	}
	addresses := []string{c.AdminAddress()}
	if port := c.env["PORT"]; port != "" {
		addresses = append(addresses, "127.0.0.1:"+port)
	}
	for _, value := range c.env {
		addresses = append(addresses, strings.TrimPrefix(strings.TrimPrefix(value, "http://"), "https://"))
	}
	for _, address := range addresses {
		parsed, err := netip.ParseAddrPort(address)
		// A row has the local port, the remote address, and 0A for the state LISTEN.
		if err == nil && strings.Count(string(sockets), fmt.Sprintf(":%04X 00000000:0000 0A", parsed.Port())) > 1 {
			return true
		}
	}
	return false
}
