package caddymodule

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"path"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/caddyserver/certmagic"
	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/deferred"
	"github.com/caddy-pact/caddy-pact/internal/profile"
	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/issuer"
)

// embeddedIssuer is an issuer that runs in this Caddy.
type embeddedIssuer struct {
	config   issuer.Config
	misread  misreadings
	observer issuerObserver
	server   *issuer.Server // from the app's Start on
}

// secrets are those that Caddy generates if they are left out, by option name.
func (e *embeddedIssuer) secrets() map[string]*string {
	return map[string]*string{"secret": &e.config.Secret, "pairwise_secret": &e.config.PairwiseSecret}
}

func (a *App) provisionIssuers() error {
	for _, cfg := range a.Issuers {
		if a.embedded(cfg.URL) != nil {
			return definedTwice(cfg.URL)
		}
		e := &embeddedIssuer{config: cfg, observer: issuerObserver{url: cfg.URL}}
		if err := e.provision(a.logger.With(zap.String("issuer", cfg.URL))); err != nil {
			return fmt.Errorf("issuer %s: %w", cfg.URL, err)
		}
		for _, warning := range e.config.Warnings() {
			a.logger.Warn(warning, zap.String("issuer", cfg.URL))
		}
		a.issuers = append(a.issuers, e)
	}
	for _, e := range a.issuers {
		if other := a.embeddedStandard(e.config.URL); other != nil {
			return fmt.Errorf("issuer %s: standard_clients of issuer %s takes that URL", e.config.URL, other.config.URL)
		}
	}
	a.Issuers = nil // their slices now hold expanded secrets
	return nil
}

func definedTwice(issuerURL string) error {
	return fmt.Errorf("issuer %s is defined twice; expected it once", issuerURL)
}

func (e *embeddedIssuer) provision(logger *zap.Logger) (err error) {
	if e.misread, err = expandSecretsIn(&e.config); err != nil {
		return err
	}
	if err = e.validate(); err == nil || len(e.misread) == 0 {
		return err
	}
	// A secret may be long enough only as it was once read.
	if rewriteStrings(reflect.ValueOf(&e.config), e.misread.undo) != nil || e.validate() != nil {
		return err
	}
	logger.Warn(misreadWarning)
	return nil
}

func (e *embeddedIssuer) validate() error {
	for name, value := range e.secrets() {
		if *value != "" && len(*value) < secret.MinLength {
			return fmt.Errorf("%s: expected %d bytes or more; leave it out to have one generated", name, secret.MinLength)
		}
	}
	return e.config.Validate()
}

// embedded returns the issuer with exactly this URL, or nil.
func (a *App) embedded(issuerURL string) *embeddedIssuer {
	for _, e := range a.issuers {
		if e.config.URL == issuerURL {
			return e
		}
	}
	return nil
}

// embeddedStandard returns the issuer that serves stock clients under this identifier, or nil.
func (a *App) embeddedStandard(identifier string) *embeddedIssuer {
	for _, e := range a.issuers {
		if e.config.StandardClients != nil && profile.Standard(e.config.URL) == identifier {
			return e
		}
	}
	return nil
}

// owner returns the embedded issuer that has this identifier, or nil.
func (a *App) owner(identifier string) *embeddedIssuer {
	return cmp.Or(a.embedded(identifier), a.embeddedStandard(identifier))
}

// choose picks an issuer by its URL, which may be left out when there is only
// one. If it cannot, it lists those that there are.
func (a *App) choose(issuerURL string) (chosen *embeddedIssuer, defined string) {
	var urls []string
	for _, e := range a.issuers {
		if e.config.URL == issuerURL || issuerURL == "" && len(a.issuers) == 1 {
			return e, ""
		}
		urls = append(urls, e.config.URL)
	}
	return nil, strings.Join(urls, ", ")
}

func (a *App) startIssuer(e *embeddedIssuer) error {
	logger := a.logger.Named("issuer").With(zap.String("issuer", e.config.URL))
	var generated []string
	for name, value := range e.secrets() {
		if *value != "" {
			continue
		}
		kept, err := keptSecret(a.ctx, a.ctx.Storage(), secretKey(e.config.URL, name), logger)
		if err != nil {
			return err
		}
		*value, generated = string(kept), append(generated, name)
	}
	if slices.Contains(generated, "secret") && a.exportHoldsDatabase() && !a.storage.shared() {
		logger.Warn("caddy storage export packs the database together with the secret that opens it; " +
			"guard such an export as you would the secret, or set secret and pairwise_secret, or data_dir")
	}
	storage, err := a.storage.forIssuers(a.ctx)
	if err != nil {
		return err
	}
	cfg := e.config
	if a.storage.shared() {
		// Should this reload fail, the old config goes on serving, and needs its secret to fit.
		cfg.PreviousSecret = ""
	}
	err = e.open(deferred.With(a.ctx, &a.changes), cfg, issuer.Env{Storage: storage, Logger: logger, Observer: &e.observer})
	if errors.Is(err, secret.ErrCannotOpen) && cfg.PreviousSecret != e.config.PreviousSecret {
		return fmt.Errorf("issuer %s: secret cannot be changed by a reload; stop every node, and start them with this config", cfg.URL)
	}
	for _, name := range generated {
		if errors.Is(err, wrongSecret[name]) {
			return fmt.Errorf("%w; the %s in use is a generated one, kept at %s in Caddy's storage: if the original was lost "+
				"from there or taken out of the config, put it back; if this is a further node, give all nodes the first one's "+
				"secret and pairwise_secret, in the config or through a storage that they share", err, name, secretKey(e.config.URL, name))
		}
	}
	return err
}

// exportHoldsDatabase reports whether the SQLite file lies in Caddy's storage, as it does by default.
func (a *App) exportHoldsDatabase() bool {
	files, ok := a.ctx.Storage().(*certmagic.FileStorage)
	if !ok || a.servers.database != "" {
		return false
	}
	root, rootErr := filepath.Abs(files.Path)
	dir, dirErr := filepath.Abs(a.storage.dir)
	within, err := filepath.Rel(root, dir)
	return errors.Join(rootErr, dirErr, err) == nil && filepath.IsLocal(within)
}

// wrongSecret is the error that shows each secret not to be the database's.
var wrongSecret = map[string]error{"secret": secret.ErrCannotOpen, "pairwise_secret": secret.ErrOtherPairwise}

// secretKey is where Caddy's storage keeps a generated secret. Changing it would
// lose every deployment's. The host is for people, the hash tells issuers apart.
func secretKey(issuerURL, name string) string {
	var host string
	if u, err := url.Parse(issuerURL); err == nil {
		host = certmagic.StorageKeys.Safe(u.Hostname())
	}
	return path.Join("pact", "issuers", host+"-"+strings.ToLower(secret.Hash(issuerURL)[:16]), name)
}
