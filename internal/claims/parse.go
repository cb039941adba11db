package claims

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

const (
	maxDepth   = 64
	maxDetails = 64
)

// Payload is the payload of a JWT that was offered as an access token.
type Payload struct {
	Claims
	marks
}

// aliases are other issuers' names for standard claims.
type aliases struct {
	SCP   Scope  `json:"scp"`   // Entra, Okta, Hydra
	AZP   string `json:"azp"`   // Auth0, Entra, Keycloak
	CID   string `json:"cid"`   // Okta
	AppID string `json:"appid"` // Entra's version 1 tokens
}

// Parse reads a JWT's payload as common issuers write it. Its errors quote no
// value, so they are safe to log.
func Parse(payload []byte) (*Payload, error) {
	var in struct {
		Payload
		aliases
	}
	if err := decode(payload, &in); err != nil {
		return nil, err
	}
	p := in.Payload
	if err := p.complete(in.aliases); err != nil {
		return nil, err
	}
	return &p, nil
}

// ParseIntrospection reads an answer of RFC 7662 as [Parse] reads a payload.
func ParseIntrospection(body []byte) (*Introspection, error) {
	var in struct {
		Introspection
		aliases
		Active *bool `json:"active"`
		marks
	}
	if err := decode(body, &in); err != nil {
		return nil, err
	}
	if in.Active == nil {
		return nil, errors.New(`the member "active" is missing`)
	}
	// Issuers answer for their refresh tokens too, and some for ID tokens. As an
	// access token, neither is active.
	if !*in.Active || in.labelled() != "" || !isAccessTokenType(in.TokenType) {
		return &Introspection{}, nil
	}
	answer := in.Introspection
	answer.Active = true
	if err := answer.complete(in.aliases); err != nil {
		return nil, err
	}
	return &answer, nil
}

func (c *Claims) complete(a aliases) error {
	if len(c.Details) > maxDetails {
		return fmt.Errorf("authorization_details has %d entries; the limit is %d", len(c.Details), maxDetails)
	}
	if len(c.Scope) == 0 {
		c.Scope = a.SCP
	}
	c.ClientID = cmp.Or(c.ClientID, a.AZP, a.CID, a.AppID)
	return nil
}

func decode(data []byte, into any) error {
	if jsontext.Value(data).Kind() != '{' {
		return errors.New("the claims are not a JSON object")
	}
	if tooDeep(data) {
		return fmt.Errorf("the claims nest past the limit of JSON depth %d", maxDepth)
	}
	err := json.Unmarshal(data, into)
	if err == nil {
		return nil
	}
	semantic, ok := errors.AsType[*json.SemanticError](err)
	if !ok {
		return errors.New("the claims are not well-formed JSON without repeated members")
	}
	// Only a member that we declare can have the wrong type, so the name is ours.
	name, _, _ := strings.Cut(strings.TrimPrefix(string(semantic.JSONPointer), "/"), "/")
	if errors.Is(err, errFarFuture) {
		return fmt.Errorf("the claim %s: %w", name, errFarFuture)
	}
	return fmt.Errorf("the claim %s has the wrong type", name)
}

func tooDeep(data []byte) bool {
	if bytes.Count(data, []byte("{"))+bytes.Count(data, []byte("[")) <= maxDepth {
		return false
	}
	for d := jsontext.NewDecoder(bytes.NewReader(data)); d.StackDepth() <= maxDepth; {
		if _, err := d.ReadToken(); err != nil {
			return false
		}
	}
	return true
}

// marks are the claims by which a JWT shows what kind it is.
type marks struct {
	Type     jsontext.Value `json:"typ"`       // Keycloak: Bearer, DPoP, ID, Refresh, Offline, Logout…
	TokenUse jsontext.Value `json:"token_use"` // Cognito: access, id. Hydra: access_token, refresh_token
	Events   jsontext.Value `json:"events"`
	ATHash   jsontext.Value `json:"at_hash"`
	CHash    jsontext.Value `json:"c_hash"`
	SHash    jsontext.Value `json:"s_hash"`
	Nonce    jsontext.Value `json:"nonce"`
	Roles    jsontext.Value `json:"roles"`
	// Signs of a sign-in, which say something only where no client is named.
	SessionID jsontext.Value `json:"sid"`
	EntraID   jsontext.Value `json:"uti"`
}

var accessLabels = []string{"bearer", "dpop", "httpsig", "pop", "access", "access_token", "accesstoken", "at", "at+jwt"}

// labelled returns the claim in which the issuer calls this something other than an access token.
func (m *marks) labelled() string {
	for name, label := range map[string]jsontext.Value{"typ": m.Type, "token_use": m.TokenUse} {
		if len(label) > 0 && !isAccessLabel(label) {
			return name
		}
	}
	return ""
}

func isAccessLabel(label jsontext.Value) bool {
	return slices.Contains(accessLabels, strings.ToLower(strings.Trim(string(label), `"`)))
}

// isAccessTokenType lists what to refuse, since any registered token type may appear.
func isAccessTokenType(tokenType string) bool {
	t := strings.ToLower(tokenType)
	return !strings.Contains(t, "refresh") && !strings.HasSuffix(t, "id_token") && t != "id" && t != "offline"
}

// OtherKind says what marks a JWT as no access token, or returns "" if nothing
// does. It is for tokens whose header does not settle the matter (RFC 8725
// section 3.12).
func (p *Payload) OtherKind() string {
	if name := p.labelled(); name != "" {
		return "its " + name + " claim names another kind of token"
	}
	switch {
	case len(p.Events) > 0:
		return "it has events, as a logout token does"
	case len(p.ATHash)+len(p.CHash)+len(p.SHash) > 0:
		return "it has at_hash, c_hash or s_hash, as an ID token does"
	case len(p.Type)+len(p.TokenUse) > 0:
		// The issuer calls it an access token; Keycloak before 25 gave those a nonce too.
		return ""
	case len(p.Nonce) > 0:
		return "it has a nonce, as an ID token does"
	case p.Subject == p.Issuer:
		return "its issuer is its subject, as in a client assertion"
	case len(p.Scope)+len(p.Details) > 0:
		return ""
	case slices.Equal(p.Audience, Audience{p.Issuer}):
		return "it is addressed to its own issuer and grants nothing, as an assertion is"
	case p.Confirmation != nil:
		return ""
	case p.ClientID == "" && (p.AuthTime != 0 || len(p.SessionID)+len(p.EntraID) > 0):
		return "it tells of a sign-in but names no client or scope, as an ID token does"
	case slices.Contains(p.Audience, p.ClientID) && p.Subject != p.ClientID && len(p.Roles) == 0:
		return "it is addressed to its own client and grants nothing, as an ID token is"
	}
	return ""
}
