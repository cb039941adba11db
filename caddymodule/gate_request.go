package caddymodule

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"
	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/gate"
	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/sendonce"
)

// ServeHTTP implements [caddyhttp.MiddlewareHandler]. Refusals are written, not
// returned, so that no handle_errors route can change or proxy them.
func (g *Gate) ServeHTTP(w http.ResponseWriter, r *http.Request, next caddyhttp.Handler) error {
	enter := g.app.enter
	if g.observes() { // it admits nobody, so it need not wait for the list of users
		enter = g.app.hold
	}
	if !enter(w, r) {
		return nil
	}
	defer g.app.leave()
	own := replacerOf(r)
	return withStatus(g.pipeline.Serve(w, r, arrivalOf(r), func(w http.ResponseWriter, r *http.Request, id *gate.Identity) error {
		if id != nil {
			setPlaceholders(own, id) // the replacer of a subrequest falls back on this one
		} else if g.observes() {
			emptyPlaceholders(own)
		}
		return next.ServeHTTP(w, r)
	}))
}

func arrivalOf(r *http.Request) gate.Arrival {
	arrival := gate.Arrival{Method: r.Method, URL: r.URL}
	if original, ok := r.Context().Value(caddyhttp.OriginalRequestCtxKey).(http.Request); ok {
		arrival.Method, arrival.URL = original.Method, original.URL
	}
	arrival.TrustedProxy, _ = caddyhttp.GetVar(r.Context(), caddyhttp.TrustedProxyVarKey).(bool)
	return arrival
}

func replacerOf(r *http.Request) *caddy.Replacer {
	return r.Context().Value(caddy.ReplacerCtxKey).(*caddy.Replacer)
}

// identityKey is where the replacer keeps the caller. With its brace, no config can name it.
const identityKey = "http.pact}identity"

// setPlaceholders is safe with any claim, since Caddy does not expand a placeholder's value.
// Most requests use none, so they are looked up on demand. The last gate's caller counts.
func setPlaceholders(repl *caddy.Replacer, id *gate.Identity) {
	repl.Set("http.auth.user.id", id.Subject)
	offerPlaceholders(repl, id)
}

func offerPlaceholders(repl *caddy.Replacer, id *gate.Identity) {
	repl.Set(identityKey, id)
	repl.Map(func(key string) (any, bool) {
		name, ours := strings.CutPrefix(key, "http.pact.")
		if !ours {
			return nil, false
		}
		latest, _ := repl.Get(identityKey)
		return placeholder(latest.(*gate.Identity), name)
	})
}

// emptyPlaceholders is for a request that was only observed. An unknown placeholder would be sent
// on as it is written, and an API could take that text for a user's name.
func emptyPlaceholders(repl *caddy.Replacer) {
	if _, admitted := repl.Get(identityKey); !admitted {
		offerPlaceholders(repl, new(gate.Identity))
	}
}

func placeholder(id *gate.Identity, name string) (value any, known bool) {
	switch name {
	case "subject":
		return id.Subject, true
	case "actor":
		return id.Actor, true
	case "client":
		return id.Client, true
	case "scope":
		return id.Scope, true
	case "issuer":
		return id.Issuer, true
	case "username":
		return id.Username, true
	}
	if name, ok := strings.CutPrefix(name, "claim."); ok {
		return claimValue(id.Claim(name)), true
	}
	return nil, false
}

// claimValue keeps booleans and whole numbers as they are, so that an expression can compare them.
func claimValue(claim *jsonvalue.Value) any {
	switch {
	case claim == nil || claim.Kind == jsonvalue.Null:
		return ""
	case claim.Kind == jsonvalue.String:
		return claim.Text
	case claim.Kind == jsonvalue.Bool:
		return claim.Text == "true"
	}
	if n, err := strconv.ParseInt(claim.Text, 10, 64); err == nil {
		return n
	}
	return string(claim.JSON())
}

// observeGate counts a gate's verdicts, and gives each request the id that opens its audit trail.
func observeGate(audience string, accessLog bool) func(*http.Request, gate.Verdict) {
	meter := &gateMeter{audience: audience}
	return func(r *http.Request, v gate.Verdict) {
		meter.count(v)
		if v.TokenID == "" {
			return
		}
		replacerOf(r).Set("http.pact.token_id", v.TokenID)
		if extra, ok := r.Context().Value(caddyhttp.ExtraLogFieldsCtxKey).(*caddyhttp.ExtraLogFields); ok && accessLog {
			extra.Set(zap.String("pact_token_id", v.TokenID))
		}
	}
}

// withStatus gives a request that the gate kept from being sent again the status of a broken connection.
func withStatus(err error) error {
	if errors.Is(err, sendonce.ErrUnanswered) {
		return caddyhttp.Error(http.StatusBadGateway, err)
	}
	return err
}

// failureAt tells how server answers a handler's error.
func failureAt(server *caddyhttp.Server) func(error) (status int, routed bool) {
	return func(err error) (int, bool) {
		status := http.StatusInternalServerError
		if failure, ok := errors.AsType[caddyhttp.HandlerError](withStatus(err)); ok && failure.StatusCode != 0 {
			status = failure.StatusCode
		}
		if server == nil || server.Errors != nil || routesErrors(server.Routes) {
			return status, true
		}
		for _, named := range server.NamedRoutes {
			if routesErrors(caddyhttp.RouteList{*named}) {
				return status, true
			}
		}
		return status, false
	}
}

// routesErrors finds the error routes that a subroute can have in JSON.
func routesErrors(routes caddyhttp.RouteList) bool {
	return slices.ContainsFunc(routes, func(route caddyhttp.Route) bool {
		return slices.ContainsFunc(route.Handlers, func(h caddyhttp.MiddlewareHandler) bool {
			subroute, ok := h.(*caddyhttp.Subroute)
			return ok && (subroute.Errors != nil || routesErrors(subroute.Routes))
		})
	})
}

// undelivered reports whether reverse_proxy failed before it had an upstream to
// send to. Its error describes the last attempt only, so there must have been no
// other, and no earlier proxy may have had an answer.
func undelivered(r *http.Request, err error) bool {
	repl := replacerOf(r)
	retries, _ := repl.Get("http.reverse_proxy.retries")
	if _, answered := repl.Get("http.reverse_proxy.status_code"); answered || retries != 0 {
		return false
	}
	if _, ok := errors.AsType[reverseproxy.DialError](err); ok {
		return true
	}
	// Caddy does not export this error. Were its text to change, the approval would stay spent.
	failure, ok := errors.AsType[caddyhttp.HandlerError](err)
	return ok && failure.Err != nil && failure.Err.Error() == "no upstreams available"
}

// subrequest gives the request that a tool call becomes its own placeholders and
// original URL, which would otherwise tell later handlers of the MCP message: a rewrite
// to /v2{uri} would send it to /v2/mcp. Variables, maps and the log entry stay shared.
func subrequest(w http.ResponseWriter, r *http.Request, arrival gate.Arrival) *http.Request {
	server, _ := r.Context().Value(caddyhttp.ServerCtxKey).(*caddyhttp.Server)
	repl := caddy.NewReplacer()
	prepared := caddyhttp.PrepareRequest(r, repl, w, server)
	repl.Map(replacerOf(r).Get)

	original := http.Request{Method: arrival.Method, URL: new(*arrival.URL), RequestURI: arrival.URL.RequestURI(), RemoteAddr: r.RemoteAddr}
	ctx := context.WithValue(r.Context(), caddy.ReplacerCtxKey, repl)
	// In place, since the placeholders read this very request.
	*prepared = *r.WithContext(context.WithValue(ctx, caddyhttp.OriginalRequestCtxKey, original))
	if extra, ok := ctx.Value(caddyhttp.ExtraLogFieldsCtxKey).(*caddyhttp.ExtraLogFields); ok {
		extra.Set(zap.String("pact_operation", r.Pattern)) // which holds none of the caller's values
	}
	return prepared
}
