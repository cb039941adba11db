package discovery

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// These tests run on synctest's clock, so sleeping takes no time.

// origin publishes a version number, after a delay.
type origin struct {
	version, delay, fetches atomic.Int64
	down                    atomic.Bool
}

var errDown = errors.New("down")

func (o *origin) fetch(ctx context.Context) (int64, error) {
	o.fetches.Add(1)
	version := o.version.Load()
	select {
	case <-time.After(time.Duration(o.delay.Load())):
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	if o.down.Load() {
		return 0, errDown
	}
	return version, nil
}

func withCache(t *testing.T, test func(*testing.T, *origin, *cache[int64])) {
	synctest.Test(t, func(t *testing.T) {
		o := &origin{}
		o.version.Store(1)
		test(t, o, newCache(nil, o.fetch))
		time.Sleep(fetchTimeout) // lets a background fetch end
	})
}

// outcome is what a call gave, and how long it took.
type outcome struct {
	version int64
	err     error
	took    time.Duration
}

func expect(t *testing.T, call func(context.Context) (int64, error), want outcome) {
	t.Helper()
	start := time.Now()
	version, err := call(t.Context())
	if got := (outcome{version, err, time.Since(start)}); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func (o *origin) expectFetches(t *testing.T, want int64) {
	t.Helper()
	synctest.Wait()
	if got := o.fetches.Load(); got != want {
		t.Errorf("%d fetches, want %d", got, want)
	}
}

func TestUnknownKeysCostOneFetchForEachCooldownAndDelayNobodyElse(t *testing.T) {
	withCache(t, func(t *testing.T, o *origin, c *cache[int64]) {
		expect(t, c.get, outcome{version: 1})
		o.version.Store(2)
		o.delay.Store(int64(time.Second))
		var unknown sync.WaitGroup
		for range 200 {
			unknown.Go(func() { expect(t, c.refresh, outcome{version: 2, took: time.Second}) })
		}
		o.expectFetches(t, 2)
		expect(t, c.get, outcome{version: 1})
		unknown.Wait()

		o.version.Store(3)
		expect(t, c.refresh, outcome{version: 2})
		o.expectFetches(t, 2)
		time.Sleep(cooldown)
		expect(t, c.refresh, outcome{version: 3, took: time.Second})
	})
}

func TestRefreshDoesNotSettleForAFetchThatBeganEarlier(t *testing.T) {
	withCache(t, func(t *testing.T, o *origin, c *cache[int64]) {
		expect(t, c.get, outcome{version: 1})
		time.Sleep(freshFor)
		o.delay.Store(int64(time.Second))
		expect(t, c.get, outcome{version: 1})
		o.expectFetches(t, 2)
		o.version.Store(2)
		expect(t, c.refresh, outcome{version: 2, took: 2 * time.Second})
	})
}

func TestStalenessIsBounded(t *testing.T) {
	withCache(t, func(t *testing.T, o *origin, c *cache[int64]) {
		expect(t, c.get, outcome{version: 1})
		o.version.Store(2)
		time.Sleep(freshFor - 1)
		expect(t, c.get, outcome{version: 1})
		o.expectFetches(t, 1)
		time.Sleep(time.Nanosecond)
		expect(t, c.get, outcome{version: 1})
		o.expectFetches(t, 2)
		expect(t, c.get, outcome{version: 2})

		o.down.Store(true)
		time.Sleep(usableFor - 1)
		expect(t, c.get, outcome{version: 2})
		expect(t, c.refresh, outcome{err: errDown})
		expect(t, c.get, outcome{version: 2})
		time.Sleep(time.Nanosecond)
		expect(t, c.get, outcome{err: errDown})
	})
}

func TestDownAtStartFailsQuicklyThenRecovers(t *testing.T) {
	withCache(t, func(t *testing.T, o *origin, c *cache[int64]) {
		o.down.Store(true)
		for range 50 {
			expect(t, c.get, outcome{err: errDown})
			expect(t, c.refresh, outcome{err: errDown})
		}
		o.expectFetches(t, 1)
		o.down.Store(false)
		time.Sleep(retryPause)
		expect(t, c.get, outcome{version: 1})
	})
}

func TestASilentServerHoldsCallersOnlyOnce(t *testing.T) {
	withCache(t, func(t *testing.T, o *origin, c *cache[int64]) {
		o.delay.Store(int64(time.Hour))
		expect(t, c.get, outcome{err: context.DeadlineExceeded, took: fetchTimeout})
		time.Sleep(retryPause)
		expect(t, c.get, outcome{err: context.DeadlineExceeded, took: retryPatience})
		expect(t, c.get, outcome{err: context.DeadlineExceeded})
	})
}

func TestACallerWhoLeavesDoesNotEndTheFetch(t *testing.T) {
	withCache(t, func(t *testing.T, o *origin, c *cache[int64]) {
		o.delay.Store(int64(time.Second))
		gone, cancel := context.WithCancel(t.Context())
		cancel()
		if _, err := c.get(gone); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
		expect(t, c.get, outcome{version: 1, took: time.Second})
		o.expectFetches(t, 1)
	})
}
