package gate

import (
	"cmp"
	"encoding/base64"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/upload"
	"github.com/caddy-pact/caddy-pact/verifier"
)

const (
	schemeBearer  = string(verifier.Bearer)
	schemeDPoP    = string(verifier.DPoP)
	schemeHTTPSig = string(verifier.HTTPSig)

	// These keep the challenges within the header limits of proxies.
	maxMetadataURL = 1024
	maxParameter   = 2048
)

// schemes stand in the order of their challenges: some clients read only the
// first, and know only Bearer.
var schemes = []struct{ name, spelling string }{
	{schemeBearer, "Bearer"}, {schemeDPoP, "DPoP"}, {schemeHTTPSig, "HTTPSig"},
}

// schemeOf returns the scheme of an Authorization value, if it is one of ours.
func schemeOf(authorization string) string {
	word, _, _ := strings.Cut(authorization, " ")
	for _, scheme := range schemes {
		if strings.EqualFold(word, scheme.name) {
			return scheme.name
		}
	}
	return ""
}

// turnAway refuses a request that was not forwarded, whose body may be unread.
func (g *Gate) turnAway(w http.ResponseWriter, x *exchange, err error) {
	if !x.body.mayBeArriving() {
		g.refuse(w, x, err)
		return
	}
	if x.body.announcedTooLarge() && g.speaksMCP(x) {
		x.body.data = upload.Start(w, x.request) // for the call's id, without which clients end their session
	}
	x.body.release() // it kept nothing, and hearing the client out takes time
	upload.Refuse(w, x.request, func(w http.ResponseWriter) { g.refuse(w, x, err) })
}

func (g *Gate) refuse(w http.ResponseWriter, x *exchange, err error) {
	e := new(*refusal.From(err))
	e.Scope = g.dialect(x).Requested(e.Scope)
	status, body := e.Status, []byte(e.JSON())
	switch {
	case e.Status == http.StatusUnauthorized || e.Code == "insufficient_scope":
		w.Header()["Www-Authenticate"] = g.challenges(x, e, "")
	case g.refusesInMCP(x, e):
		status, body = g.mcpRefusal(x, e)
	case g.forms.standard && !x.route.MCP && lacksDetails(e):
		status = http.StatusUnauthorized
		asked := *e
		asked.Code = "insufficient_authorization"
		w.Header()["Www-Authenticate"] = g.challenges(x, &asked, remediationOf(e))
	}
	g.log("request refused", x, e, zap.Int("status", status))
	g.decorate(w.Header(), x)
	if e.Quota != nil && x.corsOrigin != "" {
		addOnce(w.Header(), "Access-Control-Expose-Headers", "RateLimit, RateLimit-Policy")
	}
	markGatesOwn(w)
	e.WriteAs(w, status, body)
}

// lacksDetails reports whether the refusal names the authorization details that would overcome it.
func lacksDetails(e *refusal.Error) bool {
	return len(e.Details) > 0 && (e.Code == "insufficient_authorization_details" || e.Code == "approval_spent")
}

// remediationOf is authorization_remediation (draft-zehavi-oauth-rar-metadata section 4).
// It has no authorization_reference, which is for tokens that can be used again.
// Details that are too long for a header stand in the body alone.
func remediationOf(e *refusal.Error) string {
	remedy, err := json.Marshal(struct {
		Details []jsontext.Value `json:"authorization_details"`
	}{e.Details})
	if err != nil || len(remedy) > maxParameter {
		return ""
	}
	return base64.RawURLEncoding.EncodeToString(remedy)
}

// withHeldScopes adds a bearer token's scopes to those that a challenge names. Stock
// clients ask for just these, and would otherwise lose one scope to gain another.
func (g *Gate) withHeldScopes(x *exchange, needed []string) []string {
	if x.caller.Scheme != verifier.Bearer || len(needed) == 0 {
		return needed
	}
	all, held := slices.Clone(needed), x.caller.Claims.Scope
	// Of a role, or of a scope that may have lost a prefix, only a rule shows that it can be asked for, and how.
	dialect := g.dialect(x)
	keepAll := len(held.String()) <= maxParameter && dialect.ScopeClaim+dialect.ScopePrefix == ""
	for i, scope := range dialect.Requested(held) {
		if !slices.Contains(all, scope) && (keepAll || slices.Contains(g.scopes, held[i])) {
			all = append(all, scope)
		}
	}
	return all
}

// log writes nothing that the caller chose but the method, and the outline of what
// lacks a rule: paths and claims may identify a person.
func (g *Gate) log(message string, x *exchange, e *refusal.Error, status zap.Field) {
	level := zap.InfoLevel
	if e.Status >= http.StatusInternalServerError && x.request.Context().Err() == nil {
		level = zap.ErrorLevel
	}
	g.logger.Log(level, message, status,
		zap.String("error", cmp.Or(e.Code, "unauthorized")),
		zap.String("reason", e.Reason),
		zap.NamedError("cause", e.Cause),
		zap.String("method", x.method),
		zap.String("rule", x.route.Source),
	)
}

// challenges makes one for each accepted scheme. The error goes with the scheme
// that the client used, or with all if that is not accepted (RFC 9449 section 7.2).
func (g *Gate) challenges(x *exchange, e *refusal.Error, remediation string) []string {
	used := schemeOf(x.request.Header.Get("Authorization"))
	metadataURL := g.metadataURL(*x.url)
	challenges, c := make([]string, 0, len(schemes)), make(challenge, 0, 384)
	for _, scheme := range schemes {
		// Some clients retry with a nonce only if that is the sole challenge.
		if !slices.Contains(g.accept, scheme.name) || e.Code == "use_dpop_nonce" && scheme.name != schemeDPoP {
			continue
		}
		c = append(c[:0], scheme.spelling...)
		if e.Code != "" && (scheme.name == used || !slices.Contains(g.accept, used)) {
			c.addError(e, g.withHeldScopes(x, e.Scope))
			c.add("authorization_remediation", remediation)
		}
		if x.route.MCP && e.Scope == nil { // what a client should start with
			c.add("scope", strings.Join(g.dialect(x).Requested(x.route.Scopes), " "))
		}
		if scheme.name == schemeDPoP {
			c.add("algs", algorithms)
		}
		if len(metadataURL) <= maxMetadataURL {
			c.add("resource_metadata", metadataURL)
		}
		challenges = append(challenges, strings.TrimSuffix(string(c), ","))
	}
	return challenges
}

var algorithms = strings.Join(jose.Algorithms, " ")

// challenge is a scheme and its parameters so far, each followed by a comma.
type challenge []byte

func (c *challenge) add(name, value string) {
	if value == "" {
		return
	}
	if strings.Contains(value, `\`) || strings.Contains(value, `"`) {
		value = quotedPairs.Replace(value)
	}
	*c = append(append(append(append(append(*c, ' '), name...), `="`...), value...), `",`...)
}

var quotedPairs = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

func (c *challenge) addError(e *refusal.Error, scopes []string) {
	c.add("error", e.Code)
	c.add("error_description", e.PlainText())
	c.add("scope", strings.Join(scopes, " "))
	c.add("acr_values", strings.Join(e.ACRValues, " "))
	if e.MaxAge != nil {
		c.add("max_age", strconv.FormatInt(int64(*e.MaxAge/time.Second), 10))
	}
}
