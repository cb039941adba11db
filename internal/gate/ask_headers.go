package gate

import (
	"net/http"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/asking"
)

// harmless are the headers for content, conditions, tracing, MCP and idempotency, and
// those of the connection. Any other could change what the API does, unseen by the person.
var harmless = []string{
	"accept", "accept-charset", "accept-encoding", "accept-language", "range",
	"content-type", "content-length", "content-encoding", "content-language", "content-range", "content-disposition",
	"content-digest", "repr-digest", "content-md5",
	"if-match", "if-none-match", "if-modified-since", "if-unmodified-since", "if-range",
	"traceparent", "tracestate", "baggage", "x-request-id",
	"mcp-protocol-version", "mcp-session-id", "mcp-method", "mcp-name", "last-event-id",
	"idempotency-key", "x-idempotency-key",
	"connection", "upgrade", ":protocol", "sec-websocket-key", "sec-websocket-version", "sec-websocket-protocol", "sec-websocket-extensions",
}

// fromProxy are the word of a trusted proxy, where there is one, and not the caller's.
var fromProxy = []string{"x-forwarded-for", "x-forwarded-proto", "x-forwarded-host"}

// limitHeaders leaves a request under ask or credential only the headers that need no approval or
// that its rule names, and names its approval. Credentials have their own option.
func limitHeaders(header http.Header, x *exchange) {
	var named []string
	if need := x.inquiry.need; need != nil {
		named = need.Headers
	} else if x.lent.source != nil {
		named = x.route.Headers()
	} else {
		return
	}
	strip(header, func(name string) bool {
		return !isAmong(name, harmless) && !isCredentialHeader(name) && !isAmong(name, named) &&
			(!x.route.MCP || !strings.HasPrefix(strings.ToLower(name), "mcp-param-")) &&
			(!x.trustedProxy || !isAmong(name, fromProxy))
	})
	if x.inquiry.approval != "" {
		header.Set(asking.Header, x.inquiry.approval)
	}
}
