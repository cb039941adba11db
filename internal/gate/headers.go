package gate

import (
	"net/http"
	"slices"
	"strings"
	"unicode"

	"github.com/caddy-pact/caddy-pact/internal/claims"
	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
	"github.com/caddy-pact/caddy-pact/internal/profile"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// Identity is what the upstream is told about a verified caller.
type Identity struct {
	Subject, Actor, Client, Scope, Issuer, Username string

	payload string
}

// Claim returns any claim of the token, or nil.
func (id *Identity) Claim(name string) *jsonvalue.Value { return claims.Find(id.payload, name) }

type identityHeader struct{ name, value string }

func (id *Identity) headers() [6]identityHeader {
	return [...]identityHeader{
		{"Pact-Subject", id.Subject}, {"Pact-Actor", id.Actor}, {"Pact-Client", id.Client},
		{"Pact-Scope", id.Scope}, {"Pact-Issuer", id.Issuer}, {"Pact-Username", id.Username},
	}
}

// identify refuses claims that a header cannot carry unchanged: "admin " would
// arrive as "admin". The answer is nil where the issuer was not asked.
func identify(token *claims.Claims, answer *claims.Introspection) (*Identity, error) {
	id := &Identity{Subject: token.Subject, Client: token.ClientID, Scope: token.Scope.String(), Issuer: token.Issuer}
	// Both identifiers of an issuer name the same people. No issuer can claim to be any other.
	if token.OwnIssuer != "" && profile.Standard(token.OwnIssuer) == token.Issuer {
		id.Issuer = token.OwnIssuer
	}
	if token.Actor != nil {
		id.Actor = token.Actor.Subject
	}
	if answer != nil {
		id.Username = answer.Username
	}
	if slices.ContainsFunc(token.Scope, func(scope string) bool { return strings.Contains(scope, " ") }) {
		return nil, refusal.InvalidToken("one of the token's scopes holds a space, and would read as two in Pact-Scope")
	}
	for _, h := range id.headers() {
		if strings.ContainsFunc(h.value, unicode.IsControl) || strings.TrimSpace(h.value) != h.value {
			return nil, refusal.InvalidToken("the claim behind %s has a control character or space at its edge, which a header cannot carry", refusal.Loggable(h.name))
		}
	}
	return id, nil
}

func (id *Identity) addTo(header http.Header) {
	headers := id.headers()
	values := make([]string, len(headers))
	for i, h := range headers {
		if values[i] = h.value; h.value != "" {
			header[h.name] = values[i : i+1 : i+1]
		}
	}
}

// isIdentityHeader matches Pact-* under every spelling that a CGI-style server
// folds into the same variable, such as pact_subject.
func isIdentityHeader(name string) bool {
	return len(name) > 4 && strings.EqualFold(name[:4], "pact") && isSeparator(name[4])
}

func isCredentialHeader(name string) bool {
	return spellsOneOf(name, "authorization", "dpop", "signature", "signature-input", "signature-key")
}

// isPathOverride matches the headers in which some frameworks find a path to serve
// instead of the one that was checked. Balancers add them too, so they are dropped,
// not refused.
func isPathOverride(name string) bool { return spellsOneOf(name, "x-original-url", "x-rewrite-url") }

// isAmong compares header names as HTTP does. It is for what is let through; [spellsOneOf] is for what is kept out.
func isAmong(name string, known []string) bool {
	return slices.ContainsFunc(known, func(want string) bool { return len(name) == len(want) && strings.EqualFold(name, want) })
}

// spellsOneOf compares a name with lower-case ones, as a CGI-style server would.
func spellsOneOf(name string, known ...string) bool {
	return slices.ContainsFunc(known, func(want string) bool {
		if len(name) != len(want) {
			return false
		}
		for i := range len(want) {
			if unicode.ToLower(rune(name[i])) != rune(want[i]) && (want[i] != '-' || !isSeparator(name[i])) {
				return false
			}
		}
		return true
	})
}

func isSeparator(c byte) bool { return !unicode.IsLetter(rune(c)) && !unicode.IsDigit(rune(c)) }

func strip(header http.Header, unwanted func(name string) bool) {
	for name := range header {
		if unwanted(name) {
			delete(header, name)
		}
	}
}

// bringsToken tells our credentials from those of an API's own, such as Basic
// or a webhook's Signature, which a public route leaves alone.
func bringsToken(header http.Header) bool {
	return header["Dpop"] != nil || slices.ContainsFunc(header["Authorization"], func(value string) bool {
		return schemeOf(value) != ""
	})
}

// limitConnection keeps only the connection options that name no header of the
// request. A proxy deletes the headers that Connection names, which could be
// ours or one that a rule has checked.
func limitConnection(header http.Header) {
	var kept []string
	for _, value := range header["Connection"] {
		for option := range strings.SplitSeq(value, ",") {
			switch option = strings.TrimSpace(option); strings.ToLower(option) {
			case "close", "keep-alive":
				kept = append(kept, option)
			case "upgrade":
				if header["Upgrade"] != nil {
					kept = append(kept, option)
				}
			}
		}
	}
	delete(header, "Connection")
	if kept != nil {
		header["Connection"] = []string{strings.Join(kept, ", ")}
	}
}
