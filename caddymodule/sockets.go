package caddymodule

import (
	"context"
	"errors"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyevents"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddytls"
	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/caddymodule/internal/listeners"
)

const (
	// keptPrefix names the networks whose sockets outlast a reload: pact-tcp stands in for tcp.
	keptPrefix = "pact-"
	// drainPatience is how long a replaced server waits for a silent client. It must be less than reloadGrace.
	drainPatience = 2 * time.Second
)

// keptNetworks gives for each TCP network the one that HTTP/3 uses beside it.
var keptNetworks = map[string]string{"tcp": "udp", "tcp4": "udp4", "tcp6": "udp6"}

var errNotAdopted = errors.New("this network is caddy-pact's own; expected tcp, tcp4 or tcp6")

func init() {
	for tcp, udp := range keptNetworks {
		caddy.RegisterNetwork(keptPrefix+tcp, listenKept)
		caddyhttp.RegisterNetworkHTTP3(keptPrefix+tcp, udp)
	}
	caddy.OnExit(func(context.Context) { retiring.Wait() }) // for a last config without the plugin
}

// retiring counts the replaced servers that are still seeing their connections out.
var retiring sync.WaitGroup

// sockets moves a config's gates and issuers to the kept networks, so that a reload loses none of their requests.
type sockets struct {
	http    *caddyhttp.App
	servers []*httpServer
	// Caddy would wait this long at every reload, since it cannot tell that a kept
	// socket stays open. It gets the setting back when one does close.
	shutdownDelay caddy.Duration
}

// httpServer is one of a config's servers.
type httpServer struct {
	*caddyhttp.Server
	name      string
	addresses []caddy.NetworkAddress // as configured, one for each socket
	tenant    *listeners.Tenant      // nil if its sockets are left to Caddy
}

// survey is for a handler's Provision, when the servers are all known and none listens yet.
// A socket that is kept already stays so without a gate, since giving it up would close it.
func (s *sockets) survey(ctx caddy.Context) error {
	if s.http != nil {
		return nil
	}
	app, err := ctx.AppIfConfigured("http")
	if errors.Is(err, caddy.ErrNotConfigured) {
		return nil
	} else if err != nil {
		return err
	}
	s.http = app.(*caddyhttp.App)
	s.shutdownDelay, s.http.ShutdownDelay = s.http.ShutdownDelay, 0
	for name, configured := range s.http.Servers {
		server := &httpServer{Server: configured, name: name}
		for _, text := range configured.Listen {
			if address, ok := parseListen(text); ok {
				server.addresses = append(server.addresses, address.Expand()...)
			}
		}
		s.servers = append(s.servers, server)
	}
	s.keep(func(server *httpServer) bool {
		return slices.ContainsFunc(server.addresses, func(a caddy.NetworkAddress) bool { return listeners.Open(a.String()) })
	})
	events, err := ctx.App("events")
	if err != nil {
		return err
	}
	return events.(*caddyevents.App).On("stopping", s)
}

// keepServerOf keeps the sockets of the server whose handler is being provisioned.
func (s *sockets) keepServerOf(ctx caddy.Context) {
	own, _ := ctx.Value(caddyhttp.ServerCtxKey).(*caddyhttp.Server)
	s.keep(func(server *httpServer) bool { return server.Server == own })
	for _, server := range s.servers {
		if server.Server == own {
			server.tenant.Guarded = true
		}
	}
}

func (s *sockets) keep(wanted func(*httpServer) bool) {
	for _, server := range s.servers {
		if server.tenant != nil || !wanted(server) {
			continue
		}
		server.tenant = &listeners.Tenant{Handler: server.Server, Security: server.security()}
		server.RegisterConnState(server.tenant.Track)
		server.RegisterConnContext(server.tenant.Attend())
		for i, text := range server.Listen {
			if address, ok := parseListen(text); ok && keptNetworks[address.Network] != "" {
				address.Network = keptPrefix + address.Network
				server.Listen[i] = address.String()
			}
		}
		// Caddy refuses an address that two servers claim only if both name the same network.
		s.keep(func(rival *httpServer) bool { return slices.ContainsFunc(rival.addresses, server.listensOn) })
	}
}

// security is [listeners.Tenant.Security]. It is empty under client certificates,
// since the next config might refuse one that this config accepted.
func (h *httpServer) security() string {
	switch {
	case len(h.TLSConnPolicies) == 0:
		return "none"
	case slices.ContainsFunc(h.TLSConnPolicies, func(p *caddytls.ConnectionPolicy) bool { return p.ClientAuthentication != nil }):
		return ""
	}
	return "TLS"
}

func (h *httpServer) listensOn(a caddy.NetworkAddress) bool { return slices.Contains(h.addresses, a) }

// parseListen gives no reason, since a faulty address is left for Caddy to report.
func parseListen(text string) (address caddy.NetworkAddress, ok bool) {
	expanded, err := caddy.NewReplacer().ReplaceOrErr(text, true, true)
	if err == nil {
		address, err = caddy.ParseNetworkAddress(expanded)
	}
	address.Network = strings.TrimPrefix(address.Network, keptPrefix)
	return address, err == nil
}

// Handle runs when the config is stopping: after the next one, if any, has started
// for good, and before this one's servers shut down.
func (s *sockets) Handle(_ context.Context, e caddy.Event) error {
	if e.Origin() != nil {
		return nil // some module's event of the same name
	}
	var draining sync.WaitGroup
	for _, server := range s.servers {
		if slices.ContainsFunc(server.addresses, closing) {
			s.http.ShutdownDelay = s.shutdownDelay
		}
		if server.tenant == nil {
			continue
		}
		if server.tenant.HandOver() == len(server.addresses) && server.tenant.Succeeded() {
			s.retire(server)
		} else {
			// It would go on answering by the old config, which must end before the reload returns.
			draining.Go(func() { server.tenant.Drain(drainPatience) })
		}
	}
	draining.Wait()
	return nil
}

// retire takes a server out of the app that Caddy is about to stop, and stops it
// in the same way once its connections have ended. So the reload need not wait.
func (s *sockets) retire(server *httpServer) {
	alone := *s.http
	alone.Servers, alone.ShutdownDelay, alone.Metrics = map[string]*caddyhttp.Server{server.name: server.Server}, 0, nil
	s.http.Servers = maps.Clone(s.http.Servers)
	delete(s.http.Servers, server.name)
	retiring.Go(func() {
		server.tenant.Drain(drainPatience)
		if err := alone.Stop(); err != nil {
			currentLogger().Error("stopping a replaced server", zap.Error(err))
		}
	})
}

// tenantAt is nil unless the address belongs to a server whose sockets are kept.
func (s *sockets) tenantAt(address caddy.NetworkAddress) *listeners.Tenant {
	for _, server := range s.servers {
		if server.listensOn(address) {
			return server.tenant
		}
	}
	return nil
}

// closing reports whether an address has no listener but the stopping config's. Caddy
// counts a kept socket once, however many share it.
func closing(a caddy.NetworkAddress) bool {
	return !listeners.Shared(a.String()) && caddy.ListenerUsage(a.Network, a.JoinHostPort(0)) < 2
}

func listenKept(ctx context.Context, network, host, ports string, offset uint, cfg net.ListenConfig) (any, error) {
	config, ok := ctx.(caddy.Context)
	if !ok {
		return nil, errNotAdopted
	}
	app, err := config.AppIfConfigured("pact")
	if err != nil {
		return nil, errNotAdopted
	}
	addresses, err := caddy.ParseNetworkAddress(caddy.JoinNetworkAddress(strings.TrimPrefix(network, keptPrefix), host, ports))
	if err != nil {
		return nil, err
	}
	address := addresses.At(offset)
	tenant := app.(*App).sockets.tenantAt(address)
	if tenant == nil {
		return nil, errNotAdopted
	}
	return tenant.Listen(address.String(), cfg.KeepAliveConfig, func() (net.Listener, error) {
		// Through Caddy, so that it can overlap with the socket of a config without the plugin.
		socket, err := address.Listen(ctx, 0, net.ListenConfig{KeepAlive: -1})
		if err != nil {
			return nil, err
		}
		return socket.(net.Listener), nil
	})
}
