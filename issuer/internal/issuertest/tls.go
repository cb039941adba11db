package issuertest

import (
	"crypto/tls"
	"io"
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
	response, err := client.Do(r)
	must(i.T, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(i.T, err)
	return &Response{T: i.T, Status: response.StatusCode, Header: response.Header, Body: body}
}
