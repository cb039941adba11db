package childcaddy

import (
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
)

// Ports come from below the range that kernels give to outgoing connections, so
// that one stays free while Caddy starts or restarts.
const firstPort, portCount = 12000, 20000

var handedOut sync.Map

// FreeAddress returns a loopback host and port on which nothing listens, and
// never the same one twice.
func FreeAddress() (string, error) {
	defer holdForks()() // or a port would stay taken after its probe
	var lastErr error
	for range 100 {
		address := fmt.Sprintf("127.0.0.1:%d", firstPort+rand.IntN(portCount))
		if _, taken := handedOut.LoadOrStore(address, true); taken {
			continue
		}
		listener, err := net.Listen("tcp", address)
		if err == nil {
			return address, listener.Close()
		}
		lastErr = err
	}
	return "", fmt.Errorf("no free loopback port: %w", lastErr)
}
