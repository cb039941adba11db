package integration

import (
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

func TestOnlyALoadThatSucceedsChangesUsersAndPairwiseNames(t *testing.T) {
	t.Parallel()
	with := func(lines string) string {
		return strings.Replace(embeddedShop, "resource shop {", lines+"\nresource shop {", 1)
	}
	before := with("user alice\npairwise_secret " + strings.Repeat("a", 32))
	after := with("user bob\npairwise_secret " + strings.Repeat("b", 32))
	resetting := strings.Replace(after, "user bob", "user bob\nreset_pairwise_names", 1)
	d := deploy(t, before)
	users := func() string {
		list, err := d.Admin(t.Context(), http.MethodGet, "/pact/users", "", "")
		harness.Check(t, err)
		return list
	}
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Check(t, err)
	defer taken.Close()
	onTakenPort := resetting + "\nhttp://" + taken.Addr().String() + " {\nrespond 204\n}"

	unchanged := users()
	for range 12 { // Caddy starts its apps in any order
		if err := d.Reload(onTakenPort); err == nil || !strings.Contains(err.Error(), "address already in use") {
			t.Fatalf("got %v", err)
		}
		if list := users(); list != unchanged {
			t.Fatalf("a failed reload left %s", list)
		}
	}

	// This one fails later still, when every app has started.
	adapted, err := d.Command("adapt", "--config", d.WriteFile("Caddyfile.late", harness.Confine(resetting))).Output()
	harness.Check(t, err)
	late := strings.Replace(string(adapted), "{", `{"admin":{"config":{"load":{"module":"missing"}}},`, 1)
	if _, err := d.Admin(t.Context(), http.MethodPost, "/load", "application/json", late); err == nil || !strings.Contains(err.Error(), "config loader") {
		t.Fatalf("got %v", err)
	}
	if err := d.Reload(after); err == nil || !strings.Contains(err.Error(), "pairwise_secret") {
		t.Fatalf("a reload that could not be applied: %v", err)
	}
	if list := users(); list != unchanged {
		t.Fatalf("a reload that failed late left %s", list)
	}
	d.Restart() // which another pairwise_secret in the database would refuse

	harness.Check(t, d.Reload(resetting))
	wantText(t, users(), `"alice","source":"config","enabled":false`, `"bob","source":"config","enabled":true`)
	harness.Check(t, d.Reload(after))
	d.embeddedBuyer(t).Get(d.env["SITE"] + "/orders/1").Send(t).WantOK(t)
}
