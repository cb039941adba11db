package caddymodule

import (
	"slices"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

// seesWholeSite reports whether every request for a host comes to the handler:
// no route on the way to it has another matcher, or is one of several handle
// blocks. The routes must have been provisioned.
func seesWholeSite(routes caddyhttp.RouteList, handler caddyhttp.MiddlewareHandler) bool {
	for _, route := range routes {
		if route.Group != "" || !matchesHostsOnly(route.MatcherSets) {
			continue
		}
		if slices.ContainsFunc(route.Handlers, func(h caddyhttp.MiddlewareHandler) bool {
			subroute, ok := h.(*caddyhttp.Subroute)
			return h == handler || ok && seesWholeSite(subroute.Routes, handler)
		}) {
			return true
		}
	}
	return false
}

func matchesHostsOnly(sets caddyhttp.MatcherSets) bool {
	for _, set := range sets {
		for _, matcher := range set {
			if _, ok := matcher.(*caddyhttp.MatchHost); !ok {
				return false
			}
		}
	}
	return true
}
