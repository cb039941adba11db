package issuer

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer/internal/people"

	"github.com/caddy-pact/caddy-pact/internal/fetch"
	"github.com/caddy-pact/caddy-pact/internal/jose"
	"github.com/caddy-pact/caddy-pact/internal/profile"
	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/issuer/internal/agents"
	"github.com/caddy-pact/caddy-pact/issuer/internal/approval"
	"github.com/caddy-pact/caddy-pact/issuer/internal/audit"
	"github.com/caddy-pact/caddy-pact/issuer/internal/clients"
	"github.com/caddy-pact/caddy-pact/issuer/internal/codeflow"
	"github.com/caddy-pact/caddy-pact/issuer/internal/connections"
	"github.com/caddy-pact/caddy-pact/issuer/internal/consent"
	"github.com/caddy-pact/caddy-pact/issuer/internal/identity"
	"github.com/caddy-pact/caddy-pact/issuer/internal/keyring"
	"github.com/caddy-pact/caddy-pact/issuer/internal/notify"
	"github.com/caddy-pact/caddy-pact/issuer/internal/openid"
	"github.com/caddy-pact/caddy-pact/issuer/internal/outbox"
	"github.com/caddy-pact/caddy-pact/issuer/internal/policy"
	"github.com/caddy-pact/caddy-pact/issuer/internal/prompt"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
	"github.com/caddy-pact/caddy-pact/issuer/internal/web"
	"github.com/caddy-pact/caddy-pact/issuer/internal/workload"
)

// parts are those that a later floor, or the lifecycle, has use for. They are made
// from the ground up, and each is given just what it needs.
type parts struct {
	site     *web.Site
	pages    *web.Pages
	throttle *web.Throttle
	secret   *secret.Root
	keys     *keyring.Keyring
	outbox   *outbox.Outbox
	audit    *audit.Log
	// open is for URLs that the operator chose, which are often on a private network.
	open *http.Transport
	// fetch is guarded, for URLs that the operator did not choose. direct also follows no
	// redirect, which would turn a POST into a GET, and hand a sector to another host.
	fetch, direct *http.Client

	users    *people.Users
	sessions *people.Sessions
	passkeys *people.Passkeys
	account  *people.Account

	clients      *clients.Registry
	auth         *clients.Authenticator
	attestations *workload.Attestations // nil without attesters

	capabilities *policy.Registry
	agents       *agents.Store
	tokens       *tokens.Service
	consents     *consent.Store

	verifications *identity.Verifications
	vaults        *identity.Vaults
	vaultPage     *identity.VaultPage
	disclosures   *identity.Disclosures

	prompts   *prompt.Prompts
	push      *notify.Push
	approvals *approval.Requests

	connections *connections.Service

	oidc     *openid.Provider
	logout   *openid.Logout
	codeflow *codeflow.Flow
}

func (s *Server) wireGround(ctx context.Context) (err error) {
	cfg, db := &s.cfg, s.storage.DB
	if s.site, err = web.NewSite(cfg.URL, s.log); err != nil {
		return err
	}
	s.site.Observer, s.site.Metadata.ProfileVersion = s.observer, cmp.Or(cfg.ProfileVersion, profile.Version)
	logo, err := cfg.readLogo()
	if err != nil {
		return err
	}
	if s.secret, err = secret.New([]byte(cfg.Secret)); err != nil {
		return err
	}
	if s.keys, err = keyring.Open(ctx, keyring.Config{
		DB: db, Issuer: cfg.URL, Secret: s.secret, Rotation: time.Duration(cfg.KeyRotation), Overlap: time.Duration(cfg.KeyOverlap), Now: s.now,
		Observer: s.observer,
	}); err != nil {
		return err
	}
	s.pages = web.NewPages(web.PagesConfig{Site: s.site, Name: cfg.Name, Logo: logo})
	s.throttle = web.NewThrottle(web.ThrottleConfig{DB: db, Issuer: cfg.URL, Secret: s.secret, Now: s.now})
	s.outbox = outbox.New(outbox.Config{
		DB: db, Issuer: cfg.URL, Secret: s.secret, Logger: s.log, Now: s.now,
		Wanted: func(ctx context.Context, about string) (bool, error) { return s.approvals.StillAsks(ctx, about) },
	})
	s.audit = &audit.Log{
		DB: db, Issuer: cfg.URL, Observer: s.observer, Retention: cfg.AuditRetention.Or(audit.DefaultRetention),
		LongestToken: max(tokens.RefreshIdle, cfg.TokenLifetime.Or(defaultTokenLifetime)), Now: s.now,
	}
	roots, err := fetch.Roots(cfg.CAFile)
	if err != nil {
		return err
	}
	s.open = fetch.Transport(roots)
	s.fetch, s.direct = fetch.NewClient(s.open, cfg.AllowPrivateFetch), fetch.NewClient(s.open, cfg.AllowPrivateFetch)
	s.direct.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }

	s.jobs = append(s.jobs, s.outbox.Run)
	s.every(min(time.Minute, cfg.KeyRotation.Or(keyring.DefaultRotation)), "rotating keys", s.keys.RotateIfDue)
	return nil
}

func (s *Server) wirePeople(context.Context) (err error) {
	cfg, db := &s.cfg, s.storage.DB
	users := people.UsersConfig{DB: db, Issuer: cfg.URL, Secret: s.secret, Throttle: s.throttle, Lifecycle: lifecycle{&s.parts}, Now: s.now}
	for _, group := range cfg.Groups {
		users.Groups = append(users.Groups, people.ConfiguredGroup(group))
	}
	if cfg.Upstream != nil {
		users.GroupsLifetime = cfg.Upstream.GroupsLifetime.Or(defaultGroupsLifetime)
	}
	s.users = people.NewUsers(users)
	s.sessions = people.NewSessions(people.SessionsConfig{
		Site: s.site, DB: db, Secret: s.secret, Users: s.users, Lifecycle: lifecycle{&s.parts}, Lifetime: cfg.SignInLifetime.Or(defaultSignInLifetime), Now: s.now,
	})
	s.passkeys = people.NewPasskeys(people.PasskeysConfig{
		Site: s.site, DB: db, Secret: s.secret, Pages: s.pages, Users: s.users, Lifecycle: lifecycle{&s.parts}, Now: s.now,
	})
	signIn := people.SignInConfig{Pages: s.pages, Users: s.users, Sessions: s.sessions, Passkeys: s.passkeys, Now: s.now}
	if u := cfg.Upstream; u != nil {
		if signIn.Upstream, err = people.NewUpstream(people.UpstreamConfig{
			URL: u.URL, ClientID: u.ClientID, ClientSecret: u.ClientSecret, Name: u.Name, Scopes: u.Scopes, UsernameClaim: u.UsernameClaim, SubjectClaim: u.SubjectClaim,
			GroupsClaim: u.GroupsClaim, AllowGroups: u.AllowGroups, MetadataURL: u.MetadataURL, TrustEmail: u.TrustEmail, TrustUnverifiedEmail: u.TrustUnverifiedEmail,
			Site: s.site, DB: db, Secret: s.secret, Users: s.users, Logger: s.log, Now: s.now,
			Client: &http.Client{Transport: s.open},
		}); err != nil {
			return err
		}
	}
	people.MountSignIn(signIn)
	return nil
}

func (s *Server) wireClients(context.Context) error {
	cfg, db, metadata := &s.cfg, s.storage.DB, &s.site.Metadata
	parties, err := cfg.parties()
	if err != nil {
		return err
	}
	domains, err := workload.NewDomains(cfg.TrustDomains, s.open, cfg.AllowPrivateFetch, s.now)
	if err != nil {
		return err
	}
	metadata.Scopes = slices.Concat(parties.APIScopes(), policy.MachineScopes)
	s.clients = clients.NewRegistry(clients.RegistryConfig{
		Parties: parties, DB: db, Fetch: s.fetch, Registration: cfg.Registration, Derive: domains.Derive, Lifecycle: lifecycle{&s.parts}, Now: s.now,
		Standard: cfg.StandardClients, Direct: s.direct, Throttle: s.throttle, AllowPrivateFetch: cfg.AllowPrivateFetch,
	})

	auth := clients.AuthConfig{Site: s.site, Clients: s.clients, Replay: s.storage.Replay, Throttle: s.throttle, RequireNonce: cfg.DPoPNonce != "", Now: s.now}
	if len(cfg.Attesters) > 0 {
		if s.attestations, err = workload.NewAttestations(workload.AttestationConfig{
			Issuer: cfg.URL, Attesters: cfg.Attesters, Clients: s.clients, Replay: s.storage.Replay,
			Fetch: s.fetch, AllowPrivateFetch: cfg.AllowPrivateFetch, Now: s.now,
		}); err != nil {
			return err
		}
		auth.Methods = append(auth.Methods, s.attestations)
		metadata.AttestationAlgorithms, metadata.AttestationPoPAlgorithms = jose.Algorithms, jose.Algorithms
	}
	if len(cfg.TrustDomains) > 0 {
		byJWT, byCertificate := domains.Methods(workload.SPIFFEConfig{Issuer: cfg.URL, Clients: s.clients, DB: db, Now: s.now})
		auth.Methods, auth.ByConnection = append(auth.Methods, byJWT), byCertificate
	}
	s.auth = clients.NewAuthenticator(auth)

	if cfg.Registration != nil {
		clients.MountRegistration(clients.RegistrationConfig{
			Policy: *cfg.Registration, Site: s.site, DB: db, Clients: s.clients, Keys: s.keys, Throttle: s.throttle,
			Fetch: s.direct, AllowPrivateFetch: cfg.AllowPrivateFetch, Now: s.now,
		})
	}
	s.every(time.Hour, "matching keys to clients", s.syncSigningKeys)
	return nil
}

func (s *Server) wireTokens(context.Context) error {
	cfg, db := &s.cfg, s.storage.DB
	capabilities, policies, err := cfg.agentRules()
	if err != nil {
		return err
	}
	s.capabilities = capabilities
	s.warnOfSurprises(policies)
	s.agents = agents.New(agents.Config{
		DB: db, Issuer: cfg.URL, Capabilities: capabilities, Policies: policies, Lifecycle: lifecycle{&s.parts}, Audit: s.audit, Observer: s.observer,
		Users: s.users, Clients: s.clients, Vouches: s.attestations.Vouches, Throttle: s.throttle,
		SessionIdle: time.Duration(cfg.SessionIdle), SessionMax: time.Duration(cfg.SessionMax), Now: s.now,
	})
	s.tokens = tokens.New(tokens.Config{
		Issuer: cfg.URL, DB: db, Keys: s.keys, Secret: s.secret, PairwiseSecret: []byte(cfg.PairwiseSecret), Lifetime: cfg.TokenLifetime.Or(defaultTokenLifetime),
		Clients: s.clients, Users: s.users, Agents: s.agents, Auth: s.auth, Audit: s.audit, Observer: s.observer, Now: s.now,
	})
	s.consents = consent.New(consent.Config{DB: db, Issuer: cfg.URL, Secret: s.secret, Lifecycle: lifecycle{&s.parts}, Logger: s.log, Now: s.now})
	s.every(time.Hour, "retiring hosts", s.agents.RetireHosts)
	return nil
}

func (s *Server) wireIdentity(context.Context) error {
	cfg, db, metadata := &s.cfg, s.storage.DB, &s.site.Metadata
	ladder, err := policy.NewLadder(cfg.Tiers)
	if err != nil {
		return err
	}
	pairwise, err := secret.New([]byte(cfg.PairwiseSecret))
	if err != nil {
		return err
	}
	metadata.ACRValues, metadata.ACRTiers = ladder.ACRValues(), ladder.Meanings()
	metadata.Scopes = append(metadata.Scopes, policy.AssuranceScopes()...)
	metadata.Claims = append(metadata.Claims, policy.ClaimNames()...)

	s.verifications = identity.NewVerifications(identity.VerificationsConfig{Issuer: cfg.URL, Ladder: ladder, Pairwise: pairwise})
	s.vaults = identity.NewVaults(identity.VaultsConfig{DB: db, Issuer: cfg.URL, Secret: s.secret})
	unlocker := &identity.Unlocker{Vaults: s.vaults, Passkeys: s.passkeys, Throttle: s.throttle}
	s.disclosures = identity.NewDisclosures(identity.DisclosureConfig{
		Site: s.site, DB: db, Secret: s.secret, Throttle: s.throttle, Pages: s.pages, Sessions: s.sessions,
		Passkeys: s.passkeys, Vaults: s.vaults, Unlocker: unlocker, Staged: s.stagingStore(), Now: s.now,
		TTL: cfg.IdentityTTL.Or(defaultIdentityTTL), BackchannelTTL: cfg.CIBAIdentityTTL.Or(defaultCIBAIdentityTTL),
	})
	s.vaultPage = identity.MountVaultPage(identity.VaultPageConfig{
		DB: db, Throttle: s.throttle, Pages: s.pages, Sessions: s.sessions, Passkeys: s.passkeys,
		Vaults: s.vaults, Unlocker: unlocker, Disclosures: s.disclosures, Now: s.now,
	})
	return nil
}

func (s *Server) wireApprovals(context.Context) (err error) {
	cfg, db := &s.cfg, s.storage.DB
	if s.push, err = notify.MountPush(notify.PushConfig{
		Site: s.site, DB: db, Secret: s.secret, Outbox: s.outbox, Pages: s.pages, Sessions: s.sessions,
		Client: s.direct, AllowPrivateFetch: cfg.AllowPrivateFetch, Now: s.now,
	}); err != nil {
		return err
	}
	webhooks, err := notify.NewWebhooks(cfg.Webhooks, s.open, s.outbox, s.now)
	if err != nil {
		return err
	}
	s.prompts = prompt.New(prompt.Config{Sessions: s.sessions, Passkeys: s.passkeys, Capabilities: s.capabilities, Disclosure: s.disclosures})
	s.approvals = approval.Mount(approval.Config{
		Site: s.site, DB: db, Secret: s.secret, Pages: s.pages, Users: s.users, Sessions: s.sessions, Passkeys: s.passkeys, Clients: s.clients,
		Capabilities: s.capabilities, Agents: s.agents, Tokens: s.tokens, Disclosure: s.disclosures, Prompts: s.prompts,
		Consents: s.consents, Throttle: s.throttle, Audit: s.audit, Push: s.push, Webhooks: webhooks, Node: s.storage.Node, MaxDepth: cfg.maxDepth(), Now: s.now,
	})
	s.jobs = append(s.jobs, s.approvals.RetireWith)
	s.observer.WatchPending(s.approvals.CountPending)
	return nil
}
