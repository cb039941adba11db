package clientauth

import (
	"math"
	"net/http"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/caddy-pact/caddy-pact/internal/refusal"
	"github.com/caddy-pact/caddy-pact/issuer/internal/throttle"
)

const (
	guessBurst = 100
	guessEvery = 6 * time.Second
)

// guesses is each client's budget of wrong secrets (OAuth 2.1 section 2.4.1).
// Anyone can use it up, so only a secret that could be guessed has one.
type guesses struct {
	mu      sync.Mutex
	budgets map[string]*rate.Limiter
}

// try compares only while there is budget, so that a refusal tells nothing of the guess.
func (g *guesses) try(clientID string, now time.Time, compare func() bool) (right bool, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	budget := g.budgets[clientID]
	if budget == nil {
		budget = rate.NewLimiter(rate.Every(guessEvery), guessBurst)
		g.budgets[clientID] = budget
	}
	if lacking := 1 - budget.TokensAt(now); lacking > 0 {
		wait := time.Duration(math.Ceil(lacking*guessEvery.Seconds())) * time.Second
		refused := refusal.New(http.StatusTooManyRequests, throttle.Code, "too many wrong secrets for this client; try again in %v", wait)
		refused.RetryAfter = wait
		return false, refused
	}
	if right = compare(); !right {
		budget.AllowN(now, 1)
	}
	return right, nil
}
