package relay

import (
	"context"
	"errors"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// subscribe is remembered for each later session, so it succeeds while the server is down.
func (u *upstream) subscribe(ctx context.Context, r *mcp.SubscribeRequest) error {
	if s, down := u.session(ctx); down == nil {
		if err := s.subscribe(ctx, r.Params.URI); err != nil {
			return errors.New(u.explain(err))
		}
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.subscribed[r.Params.URI] = true
	return nil
}

// subscribe has nothing to ask of a server that sends no updates.
func (s *session) subscribe(ctx context.Context, uri string) error {
	if !orZero(s.offers.Resources).Subscribe {
		return nil
	}
	return s.Subscribe(ctx, &mcp.SubscribeParams{URI: uri})
}

// unsubscribe always succeeds, since the SDK then passes on no more updates.
func (u *upstream) unsubscribe(_ context.Context, r *mcp.UnsubscribeRequest) error {
	u.mu.Lock()
	delete(u.subscribed, r.Params.URI)
	s := u.current
	u.mu.Unlock()
	if s != nil && isClosed(s.ready) && s.err == nil && orZero(s.offers.Resources).Subscribe {
		// The request's context has ended if it was a stream that the client closed.
		ctx, cancel := context.WithTimeout(u.life, greetWithin)
		defer cancel()
		_ = s.Unsubscribe(ctx, &mcp.UnsubscribeParams{URI: r.Params.URI})
	}
	return nil
}
