package clients

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/proof/dpop"
	"github.com/caddy-pact/caddy-pact/internal/proof/httpsig"
	"github.com/caddy-pact/caddy-pact/internal/proof/replay"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
)

// ClockSkew is how far a client's clock may be from ours.
const ClockSkew = replay.DefaultSkew

// Caller is an authenticated request.
type Caller struct {
	Request *http.Request
	Form    web.Form
	Client  *Client
	// Standard marks a request to the identifier /standard.
	Standard bool
	// Key is the key that the request proved possession of, or nil.
	Key *Key
	// Instance identifies the installation of the client, where its way of
	// authenticating tells. Refresh tokens are bound to it.
	Instance string

	// singleUse is spent only after the key's proof has passed, so that a
	// request refused for want of a nonce can be sent again.
	singleUse []replay.Proof
	attested  *jose.PublicKey
	// lacksDPoP means that Key is fit to bind a code or a request to, but not to get a token.
	lacksDPoP bool
	admit     func(context.Context) error
	register  func(context.Context, *database.Tx) error
}

// Register stores a client that is making its first request, and does nothing
// for any other. Call it in the transaction that issues or keeps something for
// the caller, so that a refused request leaves no client behind.
func (c *Caller) Register(ctx context.Context, tx *database.Tx) error {
	if c.register == nil {
		return nil
	}
	tx.Widen() // the limit on stored clients is on them all
	return c.register(ctx, tx)
}

// RegisterBy lets an [AuthMethod] say what [Caller.Register] does.
func (c *Caller) RegisterBy(register func(context.Context, *database.Tx) error) {
	c.register = register
}

// AdmitBy gives an [AuthMethod] the last word, once every proof has passed.
func (c *Caller) AdmitBy(admit func(context.Context) error) { c.admit = admit }

// UseOnce lets an [AuthMethod] have a proof spent if all else passes.
func (c *Caller) UseOnce(proof replay.Proof) { c.singleUse = append(c.singleUse, proof) }

// Attest lets an [AuthMethod] confine the caller to the key of its instance. The
// method must have seen that key proved, or a DPoP header that has yet to pass.
func (c *Caller) Attest(key *jose.PublicKey) { c.attested, c.Instance = key, key.Thumbprint() }

// AuthMethod is one way for a client to authenticate.
type AuthMethod interface {
	// Names are its values of token_endpoint_auth_method.
	Names() []string
	// Presented reports whether the request tries this method.
	Presented(*Caller) bool
	// Authenticate sets the caller's Client, or refuses.
	Authenticate(context.Context, *Caller) error
}

// AuthConfig describes an [Authenticator].
type AuthConfig struct {
	Site     *web.Site
	Clients  *Registry
	Replay   replay.Store
	Throttle *web.Throttle
	// Methods are accepted beside secrets and private_key_jwt.
	Methods []AuthMethod
	// ByConnection is a method whose credential comes with the connection, wanted or not.
	// It is tried only for a request that has no other and names no public client.
	ByConnection AuthMethod
	// RequireNonce makes every DPoP proof carry a nonce of ours.
	RequireNonce bool
	Now          func() time.Time
}

// Authenticator establishes which client is calling, and holding which key. It serves
// the token, PAR, CIBA, introspection and revocation endpoints alike.
type Authenticator struct {
	AuthConfig
	dpop       *dpop.Checker
	signatures *httpsig.Checker
	methods    []AuthMethod
	guesses    guesses
}

// NewAuthenticator returns an authenticator, and advertises its methods.
func NewAuthenticator(cfg AuthConfig) *Authenticator {
	a := &Authenticator{AuthConfig: cfg, dpop: dpop.New(dpop.Config{
		Replay: cfg.Replay, ClockSkew: ClockSkew, RequireNonce: cfg.RequireNonce, Now: cfg.Now,
	})}
	a.signatures = httpsig.New(httpsig.Config{Replay: cfg.Replay, ClockSkew: ClockSkew, Now: cfg.Now})
	a.guesses.shared, a.guesses.now = cfg.Throttle, cfg.Now
	metadata := &cfg.Site.Metadata
	metadata.DPoPAlgorithms = jose.Algorithms
	metadata.TokenAuthAlgorithms = jose.Algorithms
	metadata.IntrospectionAuthAlgorithms = jose.Algorithms
	metadata.RevocationAuthAlgorithms = jose.Algorithms
	a.methods = append([]AuthMethod{basicSecret{a}, postedSecret{a}, privateKeyJWT{a}}, cfg.Methods...)
	for _, m := range a.methods {
		a.advertise(m)
	}
	if cfg.ByConnection != nil {
		a.advertise(cfg.ByConnection)
	}
	metadata.KeyBindingMethods = KeyBindingMethods
	return a
}

func (a *Authenticator) advertise(m AuthMethod) {
	metadata := &a.Site.Metadata
	metadata.IntrospectionAuthMethods = append(metadata.IntrospectionAuthMethods, m.Names()...)
	metadata.TokenAuthMethods = slices.Concat(metadata.IntrospectionAuthMethods, []string{AuthNone})
	metadata.RevocationAuthMethods = metadata.TokenAuthMethods
}

// Authenticate reads the form and authenticates its client, which may be a
// public one. It checks a proof of possession if there is one.
func (a *Authenticator) Authenticate(w http.ResponseWriter, r *http.Request) (*Caller, error) {
	form, err := web.ReadForm(r)
	if err != nil {
		return nil, err
	}
	caller := &Caller{Request: r, Form: form, Standard: a.Site.Standard}
	if err := a.identify(r.Context(), caller); err != nil {
		return nil, challenge(w, err)
	}
	if err := a.proveKey(w, caller); err != nil {
		return nil, err
	}
	for _, proof := range caller.singleUse {
		if err := SpendProof(r.Context(), a.Replay, proof, "the client's assertion"); err != nil {
			return nil, challenge(w, err)
		}
	}
	if caller.Client.isStock() {
		caller.RegisterBy(func(ctx context.Context, tx *database.Tx) error { return a.Clients.KeepStock(ctx, tx, caller.Client) })
	}
	if caller.admit != nil {
		if err := caller.admit(r.Context()); err != nil {
			return nil, err
		}
	}
	return caller, nil
}

func (a *Authenticator) identify(ctx context.Context, caller *Caller) error {
	presented := slices.DeleteFunc(slices.Clone(a.methods), func(m AuthMethod) bool { return !m.Presented(caller) })
	if len(presented) > 1 || len(caller.Request.Header.Values("Authorization")) > 1 {
		return web.Invalid("invalid_request", "use one way of authenticating the client, not several")
	}
	if len(presented) == 0 {
		if caller.Form.Has("client_assertion") || caller.Form.Has("client_assertion_type") {
			return InvalidClient("client_assertion_type is missing or not supported")
		}
		err := a.identifyPublic(ctx, caller)
		if err == nil || refusal.From(err).Status != http.StatusUnauthorized || a.ByConnection == nil || !a.ByConnection.Presented(caller) {
			return err
		}
		presented = []AuthMethod{a.ByConnection}
	}
	if err := presented[0].Authenticate(ctx, caller); err != nil {
		return err
	}
	if caller.Form.Has("client_id") && caller.Form.Get("client_id") != caller.Client.ID {
		return InvalidClient("client_id is not the client that authenticated")
	}
	return nil
}

func (a *Authenticator) identifyPublic(ctx context.Context, caller *Caller) (err error) {
	if !caller.Form.Has("client_id") {
		return InvalidClient("the request names no client")
	}
	caller.Client, err = a.find(ctx, caller.Form.Get("client_id"), AuthNone)
	return err
}

// find returns the client if it authenticates by that method.
func (a *Authenticator) find(ctx context.Context, id, method string) (*Client, error) {
	client, err := a.Clients.FindAt(ctx, a.Site, id, "")
	if errors.Is(err, ErrUnknown) || err == nil && !client.AuthenticatesBy(method) {
		return nil, wrongCredentials(method)
	}
	return client, err
}

// SpendProof lets a client's proof pass once. A refusal calls it by name.
func SpendProof(ctx context.Context, store replay.Store, proof replay.Proof, name refusal.Loggable) error {
	switch err := store.Use(ctx, proof); {
	case errors.Is(err, replay.ErrReplayed), errors.Is(err, replay.ErrMaybeUsed):
		return InvalidClient("%s has been used, or may have been; make a new one", name)
	case err != nil:
		return refusal.Unavailable("the replay store", err)
	}
	return nil
}

// InvalidClient refuses a client's authentication.
func InvalidClient(format string, args ...any) error {
	return refusal.New(http.StatusUnauthorized, "invalid_client", format, args...)
}

func wrongCredentials(method string) error {
	return InvalidClient("no such client authenticates by %s with these credentials", refusal.Loggable(method))
}

// challenge adds the header that every 401 needs (RFC 6749 section 5.2).
func challenge(w http.ResponseWriter, err error) error {
	if refusal.From(err).Status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", `Basic realm="clients", error="invalid_client"`)
	}
	return err
}
