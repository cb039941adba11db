package mcp

import (
	"encoding/base64"
	"net/http"
	"slices"
	"strings"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
)

// SessionHeader names a session in the revisions before 2026-07-28.
const SessionHeader = "Mcp-Session-Id"

const (
	versionHeader = "Mcp-Protocol-Version"
	paramPrefix   = "Mcp-Param-"
	versionMeta   = "io.modelcontextprotocol/protocolVersion"

	// firstMirroring is the first revision whose servers hold headers against the body.
	firstMirroring = "2026-07-28"
)

// CheckHeaders refuses Mcp-* headers that tell another story than the message,
// since something behind the gate may act on them. A missing one is for the server to miss.
func (m *Message) CheckHeaders(header http.Header) error {
	for name, values := range header {
		if len(name) < 4 || !strings.EqualFold(name[:3], "mcp") || !strings.ContainsRune("-_.", rune(name[3])) {
			continue
		}
		// Only a parameter's own name may hold what CGI reads as a dash.
		respelled := !strings.HasPrefix(name, paramPrefix) && strings.ContainsAny(name, "_.")
		if len(values) != 1 || respelled || name != http.CanonicalHeaderKey(name) {
			return malformed("the header %.100s is repeated or spelled in another way", name)
		}
		if strings.HasPrefix(name, paramPrefix) && header.Get(versionHeader) < firstMirroring {
			return malformed("the header %.100s needs MCP-Protocol-Version "+firstMirroring+" or later", name)
		}
		if !m.agrees(name, values[0]) {
			return malformed("the header %.100s does not match the body", name)
		}
	}
	return nil
}

func (m *Message) agrees(header, value string) bool {
	switch header {
	case "Mcp-Method":
		return value == m.Method
	case "Mcp-Name":
		member := methods[m.Method].named
		want, named := text(m.params, member)
		got, ok := decodeValue(value)
		return member != "" && named && ok && got == want
	case versionHeader:
		want, stated := text(m.params.Member("_meta"), versionMeta)
		return !stated || value == want
	}
	if param, ok := strings.CutPrefix(header, paramPrefix); ok {
		got, ok := decodeValue(value)
		return ok && m.CallsTool() && mirrors(m.Targets[0].Arguments, param, got)
	}
	return true
}

// decodeValue undoes the transport's "Value Encoding".
func decodeValue(value string) (string, bool) {
	encoded, opens := strings.CutPrefix(value, "=?base64?")
	encoded, closes := strings.CutSuffix(encoded, "?=")
	if !opens || !closes {
		return value, true
	}
	decoded, err := base64.StdEncoding.Strict().DecodeString(encoded)
	return string(decoded), err == nil
}

// mirrors reports whether a value is that of the argument of the header's name or,
// if there is none, of any: only the tool's schema says which one a header repeats.
func mirrors(arguments *jsonvalue.Value, param, value string) bool {
	candidates := appendScalars(nil, arguments)
	isNamesake := func(v *jsonvalue.Value) bool { return strings.EqualFold(v.Name, param) }
	named := slices.ContainsFunc(candidates, isNamesake)
	number, notNumber := (&jsonvalue.Value{Kind: jsonvalue.String, Text: value}).Decimal()
	return slices.ContainsFunc(candidates, func(v *jsonvalue.Value) bool {
		if named && !isNamesake(v) {
			return false
		}
		if v.Kind != jsonvalue.Number {
			return v.Text == value
		}
		argument, err := v.Decimal()
		return notNumber == nil && err == nil && argument.Equal(number)
	})
}

func appendScalars(found []*jsonvalue.Value, v *jsonvalue.Value) []*jsonvalue.Value {
	switch {
	case isAbsent(v) || v.Kind == jsonvalue.Array:
		return found
	case v.Kind != jsonvalue.Object:
		return append(found, v)
	}
	for _, member := range v.Children {
		found = appendScalars(found, member)
	}
	return found
}
