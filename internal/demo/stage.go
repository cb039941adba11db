package main

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http/httptest"
	"os"
	"path/filepath"

	"github.com/caddy-pact/caddy-pact/internal/childcaddy"
)

// stage is the shop with Caddy in front, on loopback, in a temporary folder.
type stage struct {
	issuerURL, shopURL string
	assistantSecret    string

	shop   *shop
	server *httptest.Server
	caddy  *childcaddy.Caddy
	dir    string
}

func setStage(ctx context.Context, binary, caddyfile string) (*stage, error) {
	dir, err := os.MkdirTemp("", "caddy-pact-demo-")
	if err != nil {
		return nil, err
	}
	s := &stage{dir: dir, shop: &shop{}, assistantSecret: rand.Text() + rand.Text()}
	s.server = httptest.NewServer(s.shop.handler())
	if err := s.startCaddy(ctx, binary, caddyfile); err != nil {
		return nil, errors.Join(err, s.strike())
	}
	return s, nil
}

func (s *stage) startCaddy(ctx context.Context, binary, caddyfile string) (err error) {
	for _, path := range []*string{&binary, &caddyfile} {
		if *path, err = filepath.Abs(*path); err != nil {
			return err
		}
	}
	for _, url := range []*string{&s.issuerURL, &s.shopURL} {
		address, err := childcaddy.FreeAddress()
		if err != nil {
			return err
		}
		*url = "http://" + address
	}
	s.caddy, err = childcaddy.New(childcaddy.Config{Binary: binary, Dir: s.dir, Env: map[string]string{
		"ISSUER_URL":       s.issuerURL,
		"SHOP_URL":         s.shopURL,
		"API_ADDRESS":      s.server.Listener.Addr().String(),
		"ASSISTANT_SECRET": s.assistantSecret,
	}})
	if err != nil {
		return err
	}
	return s.caddy.Start(ctx, caddyfile)
}

// strike leaves nothing behind. Caddy's data goes too, so it need not stop cleanly.
func (s *stage) strike() error {
	if s.caddy != nil {
		s.caddy.Kill()
	}
	s.server.Close()
	return os.RemoveAll(s.dir)
}
