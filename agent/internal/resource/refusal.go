// Package resource reads what a guarded API says: its refusals, and its
// metadata (RFC 9728).
package resource

import (
	"bytes"
	"cmp"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// maxDocument bounds a refusal's body and the metadata.
const maxDocument = 64 << 10

// Need is what a token must have.
type Need struct {
	// Agent means that it must name an agent, as every approved token does.
	Agent   bool
	Scopes  []string
	Details []jsontext.Value
	// ACRValues and MaxAge, in seconds, are those of RFC 9470.
	ACRValues string
	MaxAge    string
}

// With returns n and what more adds to it. Details are replaced, not added: each
// refusal lists all that the request takes.
func (n Need) With(more Need) Need {
	if len(more.Details) > 0 {
		n.Details = more.Details
	}
	n.Agent = n.Agent || more.Agent
	n.Scopes = slices.Compact(slices.Sorted(slices.Values(slices.Concat(n.Scopes, more.Scopes))))
	n.ACRValues, n.MaxAge = cmp.Or(more.ACRValues, n.ACRValues), cmp.Or(more.MaxAge, n.MaxAge)
	return n
}

// TakesPerson reports whether no client could meet n on its own.
func (n Need) TakesPerson() bool { return n.Agent || n.ACRValues != "" || n.MaxAge != "" }

// Key is the same for needs that [Need.With] made and one approval would meet.
func (n Need) Key() string {
	parts := []string{strings.Join(n.Scopes, " "), n.ACRValues, n.MaxAge}
	for _, entry := range n.Details {
		parts = append(parts, string(entry))
	}
	return strings.Join(parts, "\n")
}

// Refusal is an answer of 401 or 403, or its form in MCP, as far as a client can act on it.
type Refusal struct {
	// Code is the OAuth error, if there is one.
	Code string
	// Challenged means a 401 that asks for a token that is bound to a key.
	Challenged  bool
	MetadataURL string
	Need        Need
	Pending     Pending
}

// ReadRefusal returns the zero Refusal for any other answer. The body stays readable.
func ReadRefusal(response *http.Response) Refusal {
	offered := response.Header.Values("WWW-Authenticate")
	parameters := challenge(offered, "DPoP")
	// The error stands with the scheme that was used.
	if signed := challenge(offered, "HTTPSig"); parameters == nil || parameters["error"] == "" && signed["error"] != "" {
		parameters = signed
	}
	challenged := response.StatusCode == http.StatusUnauthorized && parameters != nil
	if !challenged && response.StatusCode != http.StatusForbidden {
		return readDenial(response)
	}
	var body verdict
	if isJSON(response) && json.Unmarshal(peek(response), &body) != nil {
		body.Error, body.Details = "", nil
	}
	return body.refusal(response.Header, parameters, challenged)
}

// refusal joins the body with the parameters of a challenge, if there was one.
func (v verdict) refusal(header http.Header, parameters map[string]string, challenged bool) Refusal {
	r := Refusal{Code: cmp.Or(parameters["error"], v.Error), Challenged: challenged, MetadataURL: parameters["resource_metadata"]}
	// A gate's "refusals standard" has one challenge for missing and spent details, and the body says which.
	if r.Code == "insufficient_authorization" && len(v.Details) > 0 {
		r.Code, r.Challenged = v.Error, false
	}
	r.Pending = Pending{v.URL, time.Duration(v.ExpiresIn) * time.Second, RetryAfter(header), cmp.Or(v.Reason, v.Description), v.Ended}
	r.Need = Need{
		Agent:     r.Code == "agent_required",
		Scopes:    strings.Fields(cmp.Or(parameters["scope"], v.Scope)),
		Details:   v.Details,
		ACRValues: cmp.Or(parameters["acr_values"], v.ACRValues),
		MaxAge:    parameters["max_age"],
	}
	if v.MaxAge > 0 {
		r.Need.MaxAge = strconv.FormatUint(uint64(v.MaxAge), 10)
	}
	return r
}

// Approvable reports whether the refusal says what approval would overcome it.
func (r Refusal) Approvable() bool {
	switch r.Code {
	case "agent_required":
		return true
	case "insufficient_scope":
		return len(r.Need.Scopes) > 0
	case "insufficient_authorization_details", CodeSpent:
		return len(r.Need.Details) > 0
	case "insufficient_user_authentication":
		return r.Need.ACRValues != "" || r.Need.MaxAge != ""
	}
	return false
}

// peek returns the start of the body, and puts it back.
func peek(response *http.Response) []byte {
	// Whoever reads the body meets a read error again.
	start, _ := io.ReadAll(io.LimitReader(response.Body, maxDocument))
	response.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(start), response.Body), response.Body}
	return start
}
