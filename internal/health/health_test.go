package health_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/health"
)

func hang(ctx context.Context) error {
	<-ctx.Done()
	return ctx.Err()
}

func TestWorkFollowsTheServer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var hangs atomic.Bool
		m := health.Watch("the server", func(ctx context.Context) error {
			if hangs.Load() {
				return hang(ctx)
			}
			return nil
		})
		timed := func(work func(context.Context) error) (time.Duration, error) {
			start := time.Now()
			err := m.Do(t.Context(), time.Minute, work)
			return time.Since(start), err
		}
		succeed := func(context.Context) error { return nil }

		if took, err := timed(hang); took != time.Minute || !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("stuck work ended after %v with %v", took, err)
		}
		hangs.Store(true)
		if took, err := timed(hang); took > health.Patience+time.Second || err.Error() != "the server is unavailable: context deadline exceeded" {
			t.Errorf("work on a hanging server ended after %v with %v", took, err)
		}
		if took, err := timed(succeed); took != 0 || err == nil {
			t.Errorf("while the server is away, work ended after %v with %v", took, err)
		}
		hangs.Store(false)
		time.Sleep(time.Second)
		if _, err := timed(succeed); err != nil {
			t.Errorf("no recovery: %v", err)
		}
		m.Stop()
		if _, err := timed(succeed); err == nil {
			t.Error("work was done after Stop")
		}
	})
}

func TestWorkIsRefusedWithTheLatestCause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var cause atomic.Pointer[error]
		m := health.Watch("the server", func(context.Context) error { return *cause.Load() })
		defer m.Stop()
		for _, want := range []error{errors.New("gone"), errors.New("back, but empty")} {
			cause.Store(&want)
			time.Sleep(time.Second)
			if err := m.Do(t.Context(), time.Minute, hang); !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
		}
	})
}
