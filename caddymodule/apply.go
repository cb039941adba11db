package caddymodule

import (
	"context"
	"slices"
	"time"

	"github.com/caddyserver/caddy/v2"
	"go.uber.org/zap"
)

// Caddy can refuse a reload after every app has started, and tells no module when
// it has accepted one. So a reload changes what is stored, such as users, only once
// it is seen to be the active config: by the one before it, a request, or a poll.
const (
	activePoll = 20 * time.Millisecond
	applyRetry = time.Second
)

// applying is a lock whose waiters can give up. All configs share it, so that a
// slow write of one cannot land after its successor's.
var applying = make(chan struct{}, 1)

// activeApp returns the app of the config that Caddy last accepted, or nil.
func activeApp() *App {
	app, err := caddy.ActiveContext().AppIfConfigured("pact")
	if err != nil {
		return nil
	}
	return app.(*App)
}

// applyOrHold makes the changes of Caddy's first config at once: no other is
// serving, and no request may meet the users of an earlier run.
func (a *App) applyOrHold() error {
	if caddy.ActiveContext().Context == nil {
		return a.changes.Apply(a.ctx)
	}
	a.unapplied.Store(!a.changes.Empty())
	return nil
}

// applyIfActive fails if the config is in force and what is stored does not follow it.
func (a *App) applyIfActive(ctx context.Context) error {
	if !a.unapplied.Load() {
		return nil
	}
	select {
	case applying <- struct{}{}:
		defer func() { <-applying }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if activeApp() != a {
		return nil
	}
	err := a.changes.Apply(ctx)
	a.unapplied.Store(err != nil)
	return err
}

// awaitCurrentUsers holds a request until the stored users follow this config or
// the one in force. Where that has no such issuer, they are those of an earlier run.
func (a *App) awaitCurrentUsers(ctx context.Context) error {
	for {
		if err := a.applyIfActive(ctx); err != nil || !a.unapplied.Load() {
			return err
		}
		if active := activeApp(); active != a && active.hasAll(a.issuers) {
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-a.ctx.Done():
			return a.ctx.Err()
		case <-time.After(activePoll):
		}
	}
}

func (a *App) hasAll(issuers []*embeddedIssuer) bool {
	return a != nil && !slices.ContainsFunc(issuers, func(e *embeddedIssuer) bool { return a.embedded(e.config.URL) == nil })
}

// applyActive leaves a failure to the active app's own [App.awaitApplied].
func applyActive() {
	if active := activeApp(); active != nil {
		_ = active.applyIfActive(active.ctx)
	}
}

// awaitApplied reports false if ctx ends first, as it does for a refused config.
func (a *App) awaitApplied(ctx context.Context) bool {
	for {
		wait := activePoll
		if err := a.applyIfActive(ctx); err != nil && ctx.Err() == nil {
			a.logger.Error("applying the config to the database; requests are refused until this succeeds", zap.Error(err))
			wait = applyRetry
		}
		if !a.unapplied.Load() {
			return true
		}
		select {
		case <-ctx.Done():
			return false
		case <-time.After(wait):
		}
	}
}
