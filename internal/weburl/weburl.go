// Package weburl gives the parts of an http or https URL in the one form in which
// proofs, signatures and approvals are compared with a request.
package weburl

import (
	"net/url"
	"strings"
)

// Authority is the host in lower case, with its port unless that is the scheme's
// default (RFC 9110 section 4.2.3).
func Authority(u *url.URL) string {
	host := strings.TrimSuffix(strings.ToLower(u.Host), ":")
	switch strings.ToLower(u.Scheme) {
	case "http":
		return strings.TrimSuffix(host, ":80")
	case "https":
		return strings.TrimSuffix(host, ":443")
	}
	return host
}

// Origin is the scheme in lower case and the [Authority].
func Origin(u *url.URL) string { return strings.ToLower(u.Scheme) + "://" + Authority(u) }

// WrittenPath is the path as it was sent. EscapedPath rewrites characters such as |
// that many clients send, and so sign, as they are, and then turns %2F into a slash too.
func WrittenPath(u *url.URL) string {
	if u.RawPath != "" {
		if path, err := url.PathUnescape(u.RawPath); err == nil && path == u.Path {
			return u.RawPath
		}
	}
	return u.EscapedPath()
}
