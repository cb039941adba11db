package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/testkit/childcaddy"
)

const username = "alice"

// deployment is the APIs with Caddy in front, on loopback, in a temporary folder.
type deployment struct {
	issuerURL, shopURL, courierURL, filesURL string
	password, pactAgent                      string

	shop                          *shop
	files                         *files
	shopAPI, courierAPI, filesAPI *httptest.Server
	caddy                         *childcaddy.Caddy
	dir                           string
}

func deploy(ctx context.Context, o options) (*deployment, error) {
	dir, err := os.MkdirTemp("", "caddy-pact-demo-")
	if err != nil {
		return nil, err
	}
	d := &deployment{dir: dir, pactAgent: o.pactAgent, shop: &shop{}, files: &files{}, password: strings.ToLower(rand.Text()[:16])}
	d.shopAPI, d.courierAPI = httptest.NewServer(d.shop.handler()), httptest.NewServer(courier())
	d.filesAPI = httptest.NewServer(d.files.handler())
	if err = d.startCaddy(ctx, o.caddy, o.caddyfile); err == nil {
		err = d.addUser()
	}
	if err != nil {
		return nil, errors.Join(err, d.close())
	}
	return d, nil
}

func (d *deployment) startCaddy(ctx context.Context, binary, caddyfile string) (err error) {
	for _, path := range []*string{&binary, &caddyfile} {
		if *path, err = filepath.Abs(*path); err != nil {
			return err
		}
	}
	for _, url := range []*string{&d.issuerURL, &d.shopURL, &d.courierURL, &d.filesURL} {
		address, err := childcaddy.FreeAddress()
		if err != nil {
			return err
		}
		*url = "http://" + address
	}
	// Cookies ignore ports: a host name of its own keeps the sign-in from the APIs.
	d.issuerURL = strings.Replace(d.issuerURL, "127.0.0.1", "localhost", 1)
	d.caddy, err = childcaddy.New(childcaddy.Config{Binary: binary, Dir: d.dir, Env: map[string]string{
		"ISSUER_URL":  d.issuerURL,
		"SHOP_URL":    d.shopURL,
		"SHOP_API":    d.shopAPI.Listener.Addr().String(),
		"COURIER_URL": d.courierURL,
		"COURIER_API": d.courierAPI.Listener.Addr().String(),
		"FILES_URL":   d.filesURL,
		"FILES_API":   d.filesAPI.Listener.Addr().String(),
	}})
	if err != nil {
		return err
	}
	return d.caddy.Start(ctx, caddyfile)
}

func (d *deployment) addUser() error {
	cmd := d.caddy.Command("pact", "users", "add", username, "--address", d.caddy.AdminAddress())
	cmd.Stdin = strings.NewReader(d.password)
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("adding %s: %w: %s", username, err, output)
	}
	return nil
}

// agentHome holds the agent's login and host key.
func (d *deployment) agentHome() string { return filepath.Join(d.dir, "agent") }

func (d *deployment) dashboardURL() string { return d.issuerURL + "/dashboard" }

// close leaves nothing behind. Caddy's data goes too, so it need not stop cleanly.
func (d *deployment) close() error {
	if d.caddy != nil {
		d.caddy.Kill()
	}
	d.shopAPI.Close()
	d.courierAPI.Close()
	d.filesAPI.Close()
	return os.RemoveAll(d.dir)
}
