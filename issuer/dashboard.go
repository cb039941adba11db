package issuer

import "context"

func (s *Server) mountDashboard(context.Context) error { return nil }
