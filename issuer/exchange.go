package issuer

import "context"

func (s *Server) mountExchange(context.Context) error { return nil }
