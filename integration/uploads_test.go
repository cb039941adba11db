package integration

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

// sendBlindly writes a request, short of its last bytes, before it reads anything,
// as Python's urllib does. The function that it returns waits for the status.
func sendBlindly(t *testing.T, r *http.Request, withheld int) (status func() int) {
	t.Helper()
	var wire strings.Builder
	harness.Check(t, r.Write(&wire))
	conn, err := net.Dial("tcp", r.URL.Host)
	harness.Check(t, err)
	t.Cleanup(func() { conn.Close() })
	// Little may wait in the kernel, so that the client is still sending when it is refused.
	harness.Check(t, conn.(*net.TCPConn).SetWriteBuffer(64<<10))
	_, err = io.WriteString(conn, wire.String()[:wire.Len()-withheld])
	harness.Check(t, err)
	return func() int {
		response, err := http.ReadResponse(bufio.NewReader(conn), r)
		if err != nil {
			return 0
		}
		defer response.Body.Close()
		if body, err := io.ReadAll(response.Body); err != nil || !jsontext.Value(body).IsValid() {
			return 0
		}
		return response.StatusCode
	}
}

func paddedOrder(size int) string { return widgetOrder + strings.Repeat(" ", size-len(widgetOrder)) }

func TestAClientThatIsStillSendingGetsItsRefusal(t *testing.T) {
	t.Parallel()
	d := deploy(t, `{$SITE} {`+shopGate+proxyToAPI+`}`)
	buyer, orders, oversized := d.buyer(), d.env["SITE"]+"/orders", paddedOrder(8<<20)
	chunked := buyer.Post(orders, oversized).Build(t)
	chunked.ContentLength = -1
	for r, want := range map[*http.Request]int{
		buyer.Post(orders, oversized).Build(t): http.StatusRequestEntityTooLarge,
		chunked:                                http.StatusRequestEntityTooLarge,
		buyer.Post(orders, oversized).With("DPoP", "x").Build(t): http.StatusUnauthorized,
	} {
		if got := sendBlindly(t, r, 0)(); got != want {
			t.Errorf("got %d, want %d", got, want)
		}
	}
	d.api.WantNothing(t)
	buyer.Post(orders, paddedOrder(1<<20)).Send(t).WantOK(t)
}

func TestStalledUploadsShareOneBudgetOverGatesAndReloads(t *testing.T) {
	t.Parallel()
	const uploads, share = 40, 16
	const config = `{$SITE} {` + shopGate + proxyToAPI + "}\n{$OTHER} {" + shopGate + proxyToAPI + `}`
	d := deploy(t, config)
	spent, large := d.buyer(), paddedOrder(1<<20)
	spent.Post(d.env["SITE"]+"/orders", widgetOrder).Send(t).WantOK(t)
	statuses := make(chan int, uploads)
	for i := range uploads {
		if i == share/2 {
			harness.Check(t, d.Reload(config))
		}
		status := sendBlindly(t, spent.Post(d.env[[]string{"SITE", "OTHER"}[i%2]]+"/orders", large).Build(t), 1)
		go func() { statuses <- status() }()
	}
	for n := range uploads - share {
		select {
		case status := <-statuses:
			if status != http.StatusTooManyRequests {
				t.Fatalf("a stalled upload got %d", status)
			}
		case <-time.After(harness.Patience):
			t.Fatalf("only %d of %d stalled uploads were refused", n, uploads)
		}
	}
	other := harness.NewAgent(d.issuer, standin.Claims{"sub": "another", "authorization_details": jsontext.Value(widgetPurchase)})
	other.Post(d.env["SITE"]+"/orders", large).Send(t).WantOK(t)
}
