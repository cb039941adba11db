package gate

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/authz"
	"github.com/caddy-pact/caddy-pact/internal/discovery"
	"github.com/caddy-pact/caddy-pact/internal/jose"
)

// metadataParameter, last in a resource's query, asks for its metadata. A gate
// that guards part of a site advertises this form, since the well-known path
// is routed elsewhere; RFC 9728 section 5.1 lets a challenge name any URL.
const metadataParameter = "oauth-protected-resource"

// metadata is the document of RFC 9728 section 2.
type metadata struct {
	Resource       string   `json:"resource"`
	Issuers        []string `json:"authorization_servers,omitempty"`
	Scopes         []string `json:"scopes_supported,omitempty"`
	BearerMethods  []string `json:"bearer_methods_supported"`
	DetailTypes    []string `json:"authorization_details_types_supported,omitempty"`
	DPoPAlgorithms []string `json:"dpop_signing_alg_values_supported,omitempty"`
	DPoPRequired   bool     `json:"dpop_bound_access_tokens_required,omitzero"`
}

func newMetadata(cfg Config) metadata {
	m := metadata{
		Issuers: cfg.publishedIssuers(), Scopes: cfg.dialectOf("").Requested(cfg.scopes()),
		BearerMethods: []string{}, // empty means that none is supported
	}
	for _, rule := range cfg.requirements() {
		for _, detail := range rule.Details {
			m.DetailTypes = append(m.DetailTypes, detail.Type)
		}
	}
	m.DetailTypes = slices.Compact(slices.Sorted(slices.Values(m.DetailTypes)))
	if slices.Contains(cfg.Accept, schemeBearer) {
		m.BearerMethods = []string{"header"}
	}
	if slices.Contains(cfg.Accept, schemeDPoP) {
		m.DPoPAlgorithms, m.DPoPRequired = jose.Algorithms, len(cfg.Accept) == 1
	}
	return m
}

// publishedIssuers leaves out a name that is no URL, where no client could go.
func (cfg *Config) publishedIssuers() (urls []string) {
	for _, issuer := range cfg.Issuers {
		if discovery.CheckIssuer(issuer.URL) == nil {
			urls = append(urls, issuer.URL)
		}
	}
	// Stock clients take the first, and can use only an issuer's /standard.
	for i, issuer := range urls {
		if own := indexOfOwn(urls[:i], issuer); own >= 0 {
			urls = slices.Insert(slices.Delete(urls, i, i+1), own, issuer)
		}
	}
	return urls
}

func (cfg *Config) scopes() (all []string) {
	for _, rule := range cfg.requirements() {
		all = append(all, rule.Scopes...)
	}
	return slices.Compact(slices.Sorted(slices.Values(all)))
}

func (cfg *Config) requirements() (all []authz.Requirements) {
	for _, rule := range cfg.Rules {
		all = append(all, rule.Requirements)
	}
	for _, server := range cfg.MCP {
		all = append(all, authz.Requirements{Scopes: server.Scopes})
		for _, rule := range slices.Concat(server.Tools, server.Resources, server.Prompts) {
			all = append(all, rule.Requirements)
		}
	}
	return all
}

// newMCPMetadata describes each MCP server alone, since its clients ask for every
// scope that they find.
func newMCPMetadata(cfg Config) map[string]metadata {
	documents := map[string]metadata{}
	for _, server := range cfg.MCP {
		alone := cfg
		if alone.MCP = []authz.MCP{server}; server.OpenAPI == "" {
			alone.Rules = nil
		}
		documents[server.Path] = newMetadata(alone)
	}
	return documents
}

// metadataURL is where the document that names exactly this resource is served.
func (g *Gate) metadataURL(resource url.URL) string {
	switch {
	case g.seesWholeSite():
		path := resource.EscapedPath()
		if path == "/" {
			path = ""
		}
		return withPath(resource, discovery.ResourcePath+path)
	case resource.RawQuery == "":
		resource.RawQuery = metadataParameter
	default:
		resource.RawQuery += "&" + metadataParameter
	}
	return resource.String()
}

// describedResource undoes metadataURL, for a request that asks for metadata.
func (g *Gate) describedResource(method string, asked *url.URL) (resource string, ok bool) {
	if method != http.MethodGet && method != http.MethodHead {
		return "", false
	}
	if path, ok := strings.CutPrefix(asked.EscapedPath(), discovery.ResourcePath); ok && (path == "" || path[0] == '/') {
		return withPath(*asked, path), true
	}
	query, ok := strings.CutSuffix(asked.RawQuery, metadataParameter)
	if !ok || query != "" && !strings.HasSuffix(query, "&") || g.seesWholeSite() {
		return "", false
	}
	described := *asked
	described.RawQuery = strings.TrimSuffix(query, "&")
	return described.String(), true
}

func withPath(u url.URL, escapedPath string) string {
	text := u.Scheme + "://" + u.Host + escapedPath
	if u.RawQuery != "" {
		text += "?" + u.RawQuery
	}
	return text
}

func (g *Gate) serveMetadata(w http.ResponseWriter, r *http.Request, resource string) {
	document, ok := g.mcpMetadata[strings.TrimPrefix(r.URL.Path, discovery.ResourcePath)]
	if !ok {
		document = g.metadata
	}
	document.Resource = resource
	h := w.Header()
	h.Set("Content-Type", "application/json")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Access-Control-Allow-Origin", anyOrigin)
	h.Set("Cache-Control", "private, max-age=300") // the origin may come from the request
	// A failed write means that the caller has gone.
	_ = json.MarshalWrite(w, document, jsontext.AllowInvalidUTF8(true))
}
