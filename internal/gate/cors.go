package gate

import (
	"net/http"
	"slices"
	"strings"
)

const (
	anyOrigin      = "*"
	exposedHeaders = "WWW-Authenticate, DPoP-Nonce, Retry-After"
)

// cors lists the origins whose scripts may call the API. Cookies are never
// allowed: a token is sent on purpose, not by the browser.
type cors []string

// ParseCORSOrigin returns an origin as a browser spells it, or * for any.
func ParseCORSOrigin(raw string) (string, error) {
	if raw == anyOrigin {
		return raw, nil
	}
	origin, err := ParseOrigin(raw)
	if err != nil {
		return "", err
	}
	return origin.String(), nil
}

// allowed returns the value of Access-Control-Allow-Origin for a request, if any.
func (c cors) allowed(r *http.Request) string {
	switch origin := r.Header.Get("Origin"); {
	case origin == "":
		return ""
	case slices.Contains(c, origin):
		return origin
	case slices.Contains(c, anyOrigin):
		return anyOrigin
	}
	return ""
}

// decorate may be called again once the upstream has added its own headers.
func (c cors) decorate(h http.Header, allowed string) {
	if len(c) > 0 {
		addOnce(h, "Vary", "Origin")
	}
	if allowed != "" {
		h.Set("Access-Control-Allow-Origin", allowed)
		addOnce(h, "Access-Control-Expose-Headers", exposedHeaders)
	}
}

func addOnce(h http.Header, name, value string) {
	if !slices.Contains(h[name], value) {
		h.Add(name, value)
	}
}

func isPreflight(r *http.Request) bool {
	return r.Method == http.MethodOptions && r.Header.Get("Access-Control-Request-Method") != ""
}

// answerPreflight allows whatever is asked: the rules judge the request itself,
// and a script can then read why it was refused.
func answerPreflight(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Access-Control-Allow-Methods", r.Header.Get("Access-Control-Request-Method"))
	if names := r.Header.Values("Access-Control-Request-Headers"); len(names) > 0 {
		h.Set("Access-Control-Allow-Headers", strings.Join(names, ", "))
	}
	h.Set("Access-Control-Max-Age", "600")
	h.Add("Vary", "Access-Control-Request-Method, Access-Control-Request-Headers")
	w.WriteHeader(http.StatusNoContent)
}
