package issuertest

import (
	"crypto/tls"
	"net/http"
	"net/http/httptest"
)

// DoWithCertificate sends r over a TLS handshake in which the server asks for a
// client certificate and verifies none, as in Caddy's client_auth mode request.
func (i *Issuer) DoWithCertificate(r *http.Request, certificate tls.Certificate) *Response {
	i.T.Helper()
	server := httptest.NewUnstartedServer(i.Server())
	server.TLS = &tls.Config{ClientAuth: tls.RequestClientCert}
	server.StartTLS()
	defer server.Close()
	client := server.Client()
	client.Transport.(*http.Transport).TLSClientConfig.Certificates = []tls.Certificate{certificate}
	r.URL.Scheme, r.URL.Host = "https", server.Listener.Addr().String()
	return i.doWith(client.Transport, r)
}
