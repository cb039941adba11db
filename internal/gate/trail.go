package gate

import (
	"net/http"

	"go.uber.org/zap"
)

// recordStatus adds the API's own status to the trail of a request that passes under an approval.
// It does so when the answer has ended, which no write then holds up.
func (g *Gate) recordStatus(x *exchange, next Upstream) Upstream {
	in := &x.inquiry
	if in.approval == "" {
		return next
	}
	return func(w http.ResponseWriter, r *http.Request, identity *Identity) error {
		answer := &statusWriter{ResponseWriter: w}
		defer func() { // a proxy panics if the caller leaves in the middle of the answer
			if answer.status == 0 {
				return
			}
			ctx, cancel := x.aftermath()
			defer cancel()
			if err := in.approver.Answered(ctx, in.approval, answer.status); err != nil {
				g.logger.Error("recording the API's status", zap.String("approval", in.approval), zap.Error(err))
			}
		}()
		return next(answer, r, identity)
	}
}

// statusClientLeft is what Caddy's proxy writes in place of an answer that it has stopped waiting for.
const statusClientLeft = 499

// statusWriter keeps the final status, or zero if there was none.
type statusWriter struct {
	http.ResponseWriter
	status int
	final  bool
}

func (w *statusWriter) note(status int) {
	if w.final || status < http.StatusOK && status != http.StatusSwitchingProtocols {
		return
	}
	if w.final = true; status != statusClientLeft {
		w.status = status
	}
}

func (w *statusWriter) WriteHeader(status int) {
	w.note(status)
	w.ResponseWriter.WriteHeader(status)
}

func (w *statusWriter) Write(p []byte) (int, error) {
	w.note(http.StatusOK)
	return w.ResponseWriter.Write(p)
}

// Unwrap lets [http.ResponseController] flush, hijack and set deadlines.
func (w *statusWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
