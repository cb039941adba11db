package authz

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// Request is an HTTP request as the API behind will receive it.
type Request struct {
	Method string
	// Path and Query are still escaped.
	Path, Query string
	Header      http.Header
	// URL is what the client asked for, on the public origin and before any
	// rewrite. An approval's locations must cover it. Without it, nothing passes
	// a rule whose details leave part of the path unbound.
	URL *url.URL
	// Body returns the bytes as sent, which must be the ones forwarded. It is
	// called at most once, and only if the route says ReadsBody. Nil is no body.
	Body func() ([]byte, error)
	// Continues names a permit to retry an MCP tool call that has spent its approval
	// and was then asked for input. The permit is spent instead, so set it only to
	// one that you gave out for this very call.
	Continues string
}

const overrideParameter = "_method"

var overrideHeaders = []string{"X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"}

// checkMethod refuses a request that the API behind could run as another method.
func checkMethod(r Request) error {
	if !isMethod(r.Method) {
		return badRequest("the method %q is not in capitals", clip(r.Method))
	}
	for name := range r.Header {
		for _, override := range overrideHeaders {
			if sameHeader(name, override) {
				return overridden(override)
			}
		}
	}
	if hasParameter(r.Query, overrideParameter) {
		return overridden(overrideParameter)
	}
	return nil
}

func overridden(name string) error {
	return badRequest("%s is a method override: send the request with the method that you mean", refusal.Loggable(name))
}

// readsBody is false for an upload that the rule frees whole or says nothing of,
// unless it could shadow a checked query parameter.
func (n *needs) readsBody(header http.Header) bool {
	if len(n.checked[sourceBody]) > 0 || n.details != nil && !slices.ContainsFunc(n.free[sourceBody], isEverything) {
		return true
	}
	return len(n.checked[sourceQuery]) > 0 && mayHoldParameters(header)
}

// keepingBody lets the checks of a rule that has several share one call of [Request.Body].
func (n *needs) keepingBody(r Request) Request {
	if r.Body != nil && (n.required != nil || n.asks != nil) {
		r.Body = sync.OnceValues(r.Body)
	}
	return r
}

// read gathers the values of an HTTP request for a rule that has details or a require.
func (p *Policy) read(route Route, r Request) (*input, error) {
	needs := route.rule.needs
	header, err := readHeaders(r.Header, needs.checked[sourceHeader])
	if err != nil {
		return nil, err
	}
	if needs.details == nil && len(needs.checked[sourceQuery])+len(needs.checked[sourceBody]) == 0 {
		return &input{documents: []document{header, readPath(route)}}, nil
	}
	query, err := parseForm(sourceQuery, r.Query, needs.repeatsIn(sourceQuery))
	if err != nil {
		return nil, err
	}
	body := document{source: sourceBody}
	if needs.readsBody(r.Header) {
		if body, err = readBody(r, p.maxBody, needs.repeatsIn(sourceBody)); err != nil {
			return nil, err
		}
	}
	if body.has(overrideParameter) {
		return nil, overridden(overrideParameter)
	}
	if err := needs.checkShadow(query, body); err != nil {
		return nil, err
	}
	if err := needs.checkShadow(body, query); err != nil {
		return nil, err
	}
	return &input{target: needs.targetOf(r), documents: []document{body, query, header, readPath(route)}}, nil
}

// checkShadow refuses a name that is bound in one place and stands in the other
// too: frameworks merge query and body, and differ on which wins.
func (n *needs) checkShadow(checked, other document) error {
	for _, path := range n.checked[checked.source] {
		same := func(p jsonvalue.Path) bool { return slices.Equal(p, path) }
		alsoBound := slices.ContainsFunc(n.checked[other.source], same)
		// That a value is limited in the one place does not make up for its binding in the other.
		alsoBound = alsoBound && slices.ContainsFunc(n.bound[other.source], same) == slices.ContainsFunc(n.bound[checked.source], same)
		shadowed := other.has(path[0]) || len(path) > 1 && other.has(path.String())
		switch {
		case !shadowed || alsoBound:
		case checked.root.Step(path[0]) != nil:
			return badRequest("%s is in both the query and the body", refusal.Loggable(path[0]))
		case slices.ContainsFunc(n.optional[checked.source], same):
			return badRequest("%s is in the %s, and is checked only in the %s", refusal.Loggable(path[0]), refusal.Loggable(other.source), refusal.Loggable(checked.source))
		}
	}
	return nil
}

func readPath(route Route) document {
	root := object()
	for i, s := range route.rule.pattern.segments {
		if s.param {
			root.Children = append(root.Children, text(s.text, s.value(route.segments[i])))
		}
	}
	if p := route.rule.pattern; p.rest {
		root.Children = append(root.Children, text(tail, strings.Join(route.segments[len(p.segments):], "/")))
	}
	return document{source: sourcePath, root: root, untyped: true}
}

func readHeaders(header http.Header, bound []jsonvalue.Path) (document, error) {
	root := object()
	for _, path := range bound {
		value, present, err := soleHeader(header, path[0])
		if err != nil {
			return document{}, err
		}
		if present {
			root.Children = append(root.Children, text(path[0], value))
		}
	}
	return document{source: sourceHeader, root: root, untyped: true}, nil
}

// soleHeader returns a header that a check rests on, provided that the API
// behind will see that one value.
func soleHeader(header http.Header, name string) (value string, present bool, err error) {
	for other, values := range header {
		if len(values) == 0 || !sameHeader(other, name) {
			continue
		}
		if present || len(values) > 1 || !strings.EqualFold(other, name) {
			return "", false, badRequest("the header %s is repeated or spelled in another way", refusal.Loggable(name))
		}
		value, present = values[0], true
	}
	for _, line := range header["Connection"] {
		for option := range strings.SplitSeq(line, ",") {
			if sameHeader(strings.TrimSpace(option), name) {
				return "", false, badRequest("Connection names %s, which a proxy would then drop", refusal.Loggable(name))
			}
		}
	}
	return value, present, nil
}
