package issuer

import (
	"context"
	"errors"
	"time"

	"github.com/caddy-pact/caddy-pact/issuer/internal/audit"
)

func (c *Config) validateAudit() error {
	if retention := c.AuditRetention.Or(audit.DefaultRetention); retention < 24*time.Hour || retention > audit.MaxRetention {
		return errors.New("audit_retention: expected from 1d to 365d")
	}
	return nil
}

func (s *Server) mountMonitoring(context.Context) error {
	log := &audit.Log{
		DB: s.storage.DB, Issuer: s.cfg.URL, Agents: s.agents, Observer: s.observer,
		Retention: s.cfg.AuditRetention.Or(audit.DefaultRetention), TokenLifetime: s.tokens.Lifetime, Now: s.now,
	}
	s.tokens.Audit = log
	s.agents.AuditTo(log)
	s.users.EraseInBatches(audit.History...)
	s.handleAdmin("GET /audit/{id}", log.Serve)
	s.site.Observer, s.tokens.Observer = s.observer, s.observer
	s.agents.ReportTo(s.observer)
	s.observer.WatchPending(s.ciba.CountPending)
	return nil
}
