package issuer

import (
	"context"
	"sync"
	"time"

	"go.uber.org/zap"
)

// Run rotates keys, retires hosts, and delivers notifications and logout tokens,
// until ctx ends.
func (s *Server) Run(ctx context.Context) {
	var wg sync.WaitGroup
	for _, job := range s.jobs {
		wg.Go(func() { job(ctx) })
	}
	wg.Wait()
}

// every adds a job that is tried at the start and then periodically.
func (s *Server) every(period time.Duration, name string, try func(context.Context) error) {
	s.jobs = append(s.jobs, func(ctx context.Context) {
		ticker := time.NewTicker(period)
		defer ticker.Stop()
		for {
			if err := try(ctx); err != nil && ctx.Err() == nil {
				s.log.Error(name, zap.Error(err))
			}
			select {
			case <-ticker.C:
			case <-ctx.Done():
				return
			}
		}
	})
}
