package resource

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// The codes of a gate that gets the approval itself. It gives the last for a token's details too.
const (
	CodePending = "approval_pending"
	CodeDenied  = "approval_denied"
	CodeSpent   = "approval_spent"
)

// The codes of a request that the gate has kept from the API for now. It has spent no approval.
const (
	CodeUnreachable = "upstream_unreachable"
	codeRateLimited = "rate_limited"
)

// Pending is what a gate says of an approval that it has asked for.
type Pending struct {
	URL                   string
	ExpiresIn, RetryAfter time.Duration
	// Reason is the approver's for a denial, or else the gate's description.
	Reason string
	// Ended is set if the request, or the one that it replaces, has ended with nobody saying no.
	Ended refusal.Ending
}

// verdict has the members that a refusal has in HTTP and in MCP alike.
type verdict struct {
	Error       string         `json:"error"`
	Description string         `json:"error_description"`
	Reason      string         `json:"reason"`
	URL         string         `json:"approval_url"`
	ExpiresIn   uint32         `json:"expires_in"`
	Ended       refusal.Ending `json:"ended"`

	Scope     string           `json:"scope"`
	Details   []jsontext.Value `json:"authorization_details"`
	ACRValues string           `json:"acr_values"`
	MaxAge    uint32           `json:"max_age"`
}

// RetryAfter is zero unless the header gives a number of seconds.
func RetryAfter(header http.Header) time.Duration {
	seconds, _ := strconv.ParseUint(header.Get("Retry-After"), 10, 32)
	return time.Duration(seconds) * time.Second
}

func isJSON(response *http.Response) bool {
	return strings.HasPrefix(response.Header.Get("Content-Type"), "application/json")
}

// readDenial reads a gate's word on an approval from the answer to an MCP call. It stands
// beside the envelope of SEP-2643, which alone promises that the call has not been made.
func readDenial(response *http.Response) Refusal {
	if response.Request == nil || response.Request.Header.Get("Mcp-Protocol-Version") == "" || !isJSON(response) {
		return Refusal{}
	}
	type carrier struct {
		Meta struct {
			Envelope jsontext.Value `json:"io.modelcontextprotocol/authorization"`
			Refusal  verdict        `json:"pact/refusal"`
		} `json:"_meta"`
	}
	var message struct {
		Result carrier `json:"result"`
		Error  struct {
			Data carrier `json:"data"`
		} `json:"error"`
	}
	if json.Unmarshal(peek(response), &message) != nil {
		return Refusal{}
	}
	for _, c := range []carrier{message.Result, message.Error.Data} {
		r := c.Meta.Refusal.refusal(response.Header, nil, false)
		if c.Meta.Envelope.Kind() == '{' && (r.Approvable() || slices.Contains([]string{CodePending, CodeDenied, CodeSpent, codeRateLimited}, r.Code)) {
			return r
		}
	}
	return Refusal{}
}

// Undelivered returns the code with which a gate says that it has kept a request
// from the API for a reason that will pass, and has spent nothing. Otherwise it is empty.
func Undelivered(response *http.Response) string {
	if response.StatusCode == http.StatusOK && readDenial(response).Code == codeRateLimited {
		return codeRateLimited
	}
	code := map[int]string{
		http.StatusTooManyRequests: codeRateLimited, http.StatusBadGateway: CodeUnreachable, http.StatusServiceUnavailable: "temporarily_unavailable",
	}[response.StatusCode]
	var v verdict
	if code == "" || !isJSON(response) || json.Unmarshal(peek(response), &v) != nil || v.Error != code {
		return ""
	}
	return code
}
