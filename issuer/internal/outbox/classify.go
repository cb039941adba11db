package outbox

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/fetch"
)

type permanentError struct{ error }

func (e permanentError) Unwrap() error { return e.error }

// Permanent marks a failure that trying again will not mend. Nil stays nil.
func Permanent(err error) error {
	if err == nil {
		return nil
	}
	return permanentError{err}
}

// IsPermanent reports whether err was marked by [Permanent].
func IsPermanent(err error) bool { return errors.As(err, new(permanentError)) }

type statusError struct {
	status     int
	retryAfter time.Duration
}

func (e statusError) Error() string { return fmt.Sprintf("the receiver answered %d", e.status) }

// maxDrain is how much of an answer is read so that its connection can be reused.
const maxDrain = 4 << 10

// Classify turns the results of [http.Client.Do] into a handler's, and closes the
// body. A 2xx is done. A network failure, 408, 425, 429 or 5xx is transient. Any
// other answer, and a URL that the fetch guard refuses, is permanent. The error
// never quotes the URL, which may hold a secret.
func Classify(resp *http.Response, err error) error {
	if err != nil {
		if failure, ok := errors.AsType[*url.Error](err); ok {
			err = failure.Err
		}
		if errors.Is(err, fetch.ErrNotPublic) || errors.Is(err, fetch.ErrNotHTTPS) || errors.Is(err, fetch.ErrTooManyRedirects) {
			return Permanent(err)
		}
		return err
	}
	defer resp.Body.Close()
	_, _ = io.CopyN(io.Discard, resp.Body, maxDrain)

	switch status := resp.StatusCode; {
	case status >= 200 && status < 300:
		return nil
	case status >= 500, status == http.StatusRequestTimeout, status == http.StatusTooEarly, status == http.StatusTooManyRequests:
		return statusError{status, retryAfter(resp.Header)}
	default:
		return Permanent(statusError{status: status})
	}
}

// retryAfter reads the form in seconds; a date would rest on the receiver's clock.
func retryAfter(header http.Header) time.Duration {
	seconds, err := strconv.ParseUint(header.Get("Retry-After"), 10, 32)
	if err != nil {
		return 0
	}
	return min(time.Duration(seconds)*time.Second, maxRetry)
}
