package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/internal/units"
)

// CodeTooMany is the error code of a refusal, whose status is 429.
const CodeTooMany = "too_many_requests"

// Limit allows a subject Max attempts in any period of length Window.
type Limit struct {
	// Name keeps limits apart and completes "too many …", as in "failed sign-ins".
	Name   string
	Max    int
	Window time.Duration
}

// ThrottleConfig describes a throttle. All but Now are required.
type ThrottleConfig struct {
	DB     *database.DB
	Issuer string
	Secret *secret.Root
	Now    func() time.Time
}

// Throttle limits how often something may be tried, across all nodes and over a sliding
// window. An attempt is counted before it is made and given back if it should not count, so
// attempts that race cannot pass the limit together. It is safe for concurrent use.
//
// A subject is an account, a client or the like, never an IP address. Only its MAC is
// stored, since what was typed as a user name may be a password.
type Throttle struct{ cfg ThrottleConfig }

// NewThrottle returns a throttle.
func NewThrottle(cfg ThrottleConfig) *Throttle {
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	return &Throttle{cfg}
}

// Attempt is one use of a limit. It counts until the window has passed.
type Attempt struct {
	throttle *Throttle
	id       string
}

// Take counts an attempt, or refuses with the time until one will be allowed. A
// refused attempt does not count. Take must not be called inside a transaction.
func (t *Throttle) Take(ctx context.Context, limit Limit, subject string) (Attempt, error) {
	if limit.Max <= 0 || limit.Window <= 0 {
		return Attempt{}, fmt.Errorf("the limit on %s needs a positive count and window", limit.Name)
	}
	bucket := t.cfg.Secret.MAC("throttle", t.cfg.Issuer, limit.Name, subject)
	// A flood is refused by reading alone, and so holds up nobody's writes.
	if err := t.check(ctx, t.cfg.DB, limit, bucket); err != nil {
		return Attempt{}, err
	}
	id := secret.Random()
	err := t.cfg.DB.WriteFor(ctx, string(bucket), func(tx *database.Tx) error {
		if err := t.check(ctx, tx, limit, bucket); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, `INSERT INTO throttle_attempts (issuer, id, bucket, expires_at) VALUES ($1, $2, $3, $4)`,
			t.cfg.Issuer, id, bucket, t.cfg.Now().Add(limit.Window).UnixMilli())
		return err
	})
	if err != nil {
		return Attempt{}, err
	}
	return Attempt{t, id}, nil
}

// check finds the Max-th newest attempt: while it counts, there is no room.
func (t *Throttle) check(ctx context.Context, q database.Querier, limit Limit, bucket []byte) error {
	now := t.cfg.Now()
	var room time.Time
	err := q.QueryRow(ctx, `
		SELECT expires_at FROM throttle_attempts WHERE issuer = $1 AND bucket = $2 AND expires_at > $3
		ORDER BY expires_at DESC LIMIT 1 OFFSET $4`,
		t.cfg.Issuer, bucket, now.UnixMilli(), limit.Max-1).Scan(database.Time(&room))
	if errors.Is(err, database.ErrNoRows) {
		return nil
	}
	if err != nil {
		return err
	}
	return TooMany(refusal.Loggable(limit.Name), room.Sub(now))
}

// PastLimit refuses a request past a limit, which may have room again after a wait.
func PastLimit(wait time.Duration, format string, args ...any) error {
	refused := refusal.New(http.StatusTooManyRequests, CodeTooMany, format, args...)
	refused.RetryAfter = wait
	return refused
}

// TooMany is the refusal of an attempt past a limit, with the wait rounded up to seconds.
func TooMany(what refusal.Loggable, wait time.Duration) error {
	wait = (wait + time.Second - 1).Truncate(time.Second)
	return PastLimit(wait, "too many %s; try again in %s", what, refusal.Loggable(units.Wait(wait)))
}

// GiveBack stops the attempt from counting, as after a sign-in that succeeded.
// The subject's other attempts still count. It finishes even if ctx is cancelled.
func (a Attempt) GiveBack(ctx context.Context) error {
	if a.throttle == nil {
		return nil
	}
	cfg := a.throttle.cfg
	_, err := cfg.DB.ExecFor(context.WithoutCancel(ctx), a.id, `DELETE FROM throttle_attempts WHERE issuer = $1 AND id = $2`, cfg.Issuer, a.id)
	return err
}
