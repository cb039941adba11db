package gate

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/rate"
	"github.com/caddy-pact/caddy-pact/internal/refusal"
)

// rates is how a gate counts its callers' requests.
type rates struct {
	store rate.Store
	// api starts the name of each limit. Gates with the same audiences guard one API, on any node.
	api string
	own []rate.Limit // the gate's, if it has one
}

func newRates(cfg Config) (rates, error) {
	r := rates{store: cfg.Rates, api: fmt.Sprintf("%q", slices.Sorted(slices.Values(cfg.Audiences)))}
	if r.store == nil {
		r.store = rate.NewMemory(0, cfg.Now)
	}
	if cfg.Rate == "" {
		return r, nil
	}
	own, err := rate.Parse(r.api, cfg.Rate)
	if err != nil {
		return r, fmt.Errorf("rate: %w", err)
	}
	r.own = []rate.Limit{own}
	return r, nil
}

// limitsOn is empty on a public route, which has no subject or client to count for.
func (r *rates) limitsOn(x *exchange) []rate.Limit {
	if x.route.Public {
		return nil
	}
	limits := r.own
	if x.judged.Continues != "" { // the rule has counted the call that this one continues
		return limits
	}
	for _, l := range x.route.Rates() {
		l.Name = r.api + l.Name
		limits = append(slices.Clip(limits), l)
	}
	return limits
}

// counted is what a request has taken of its caller's rates.
type counted struct {
	limits []rate.Limit
	at     int64
}

func (c *caller) forRates() rate.Caller {
	return rate.Caller{Issuer: c.identity.Issuer, Subject: c.identity.Subject, Client: c.identity.Client}
}

// count comes before anything is spent or asked. If the request then does not pass, [Gate.uncount] follows.
func (g *Gate) count(ctx context.Context, x *exchange) error {
	limits := g.rates.limitsOn(x)
	if limits == nil {
		return nil
	}
	result, err := g.rates.store.Count(ctx, x.caller.forRates(), limits)
	switch {
	case err != nil:
		return refusal.Unavailable("the count of requests", err)
	case result.Wait > 0:
		return g.rates.exceeded(result)
	}
	x.counted = counted{limits, result.At}
	return nil
}

// uncount keeps a caller who waits for an approval from using up the rate by asking after it.
func (g *Gate) uncount(x *exchange) {
	c := x.counted
	if x.counted = (counted{}); c.limits == nil {
		return
	}
	ctx, cancel := x.aftermath()
	defer cancel()
	if err := g.rates.store.Uncount(ctx, x.caller.forRates(), c.limits, c.at); err != nil {
		g.logger.Error("taking back a counted request", zap.String("rule", x.route.Source), zap.Error(err))
	}
}

func (r *rates) exceeded(result rate.Result) error {
	limit, owner := result.Exceeded, "rule"
	if limit.Name == r.api {
		owner = "gate"
	}
	wait := (result.Wait + time.Second - 1).Truncate(time.Second)
	e := refusal.New(http.StatusTooManyRequests, "rate_limited", "this caller has reached the %s's rate of %s; nothing is spent, so try again in %v",
		refusal.Loggable(owner), refusal.Loggable(limit.String()), wait)
	e.RetryAfter, e.Quota = wait, &refusal.Quota{Name: owner, Count: limit.Count, Period: limit.Period}
	return e
}
