package cluster

import (
	"context"

	"github.com/caddy-pact/caddy-pact/internal/health"
)

// Ping fails unless Redis answers now, and the last probe of its records succeeded.
func (n *Node) Ping(ctx context.Context) error {
	return n.monitor.Do(ctx, health.Patience, func(ctx context.Context) error {
		return n.redis.Do(ctx, n.redis.B().Ping().Build()).Error()
	})
}
