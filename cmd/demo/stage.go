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

// stage is the APIs with Caddy in front, on loopback, in a temporary folder.
type stage struct {
	issuerURL, shopURL, courierURL, filesURL string
	password, pactAgent                      string

	shop                          *shop
	files                         *files
	shopAPI, courierAPI, filesAPI *httptest.Server
	caddy                         *childcaddy.Caddy
	dir                           string
}

func setStage(ctx context.Context, o options) (*stage, error) {
	dir, err := os.MkdirTemp("", "caddy-pact-demo-")
	if err != nil {
		return nil, err
	}
	s := &stage{dir: dir, pactAgent: o.pactAgent, shop: &shop{}, files: &files{}, password: strings.ToLower(rand.Text()[:16])}
	s.shopAPI, s.courierAPI = httptest.NewServer(s.shop.handler()), httptest.NewServer(courier())
	s.filesAPI = httptest.NewServer(s.files.handler())
	if err = s.startCaddy(ctx, o.caddy, o.caddyfile); err == nil {
		err = s.addUser()
	}
	if err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *stage) startCaddy(ctx context.Context, binary, caddyfile string) (err error) {
	for _, path := range []*string{&binary, &caddyfile} {
		if *path, err = filepath.Abs(*path); err != nil {
			return err
		}
	}
	for _, url := range []*string{&s.issuerURL, &s.shopURL, &s.courierURL, &s.filesURL} {
		address, err := childcaddy.FreeAddress()
		if err != nil {
			return err
		}
		*url = "http://" + address
	}
	// Cookies ignore ports: a host name of its own keeps the sign-in from the APIs.
	s.issuerURL = strings.Replace(s.issuerURL, "127.0.0.1", "localhost", 1)
	s.caddy, err = childcaddy.New(childcaddy.Config{Binary: binary, Dir: s.dir, Env: map[string]string{
		"ISSUER_URL":  s.issuerURL,
		"SHOP_URL":    s.shopURL,
		"SHOP_API":    s.shopAPI.Listener.Addr().String(),
		"COURIER_URL": s.courierURL,
		"COURIER_API": s.courierAPI.Listener.Addr().String(),
		"FILES_URL":   s.filesURL,
		"FILES_API":   s.filesAPI.Listener.Addr().String(),
	}})
	if err != nil {
		return err
	}
	return s.caddy.Start(ctx, caddyfile)
}

func (s *stage) addUser() error {
	cmd := s.caddy.Command("pact", "users", "add", username, "--address", s.caddy.AdminAddress())
	cmd.Stdin = strings.NewReader(s.password)
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("adding %s: %w: %s", username, err, output)
	}
	return nil
}

// agentHome holds the agent's login and host key.
func (s *stage) agentHome() string { return filepath.Join(s.dir, "agent") }

func (s *stage) dashboardURL() string { return s.issuerURL + "/dashboard" }

// close leaves nothing behind. Caddy's data goes too, so it need not stop cleanly.
func (s *stage) close() error {
	if s.caddy != nil {
		s.caddy.Kill()
	}
	s.shopAPI.Close()
	s.courierAPI.Close()
	s.filesAPI.Close()
	return os.RemoveAll(s.dir)
}
