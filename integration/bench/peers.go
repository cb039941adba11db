//go:build linux

package main

import (
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/caddy-pact/caddy-pact/internal/jose"
)

const haproxyConfig = `global
	nbthread 1
	maxconn 1000
defaults
	mode http
	http-reuse always
	timeout connect 10s
	timeout client 1m
	timeout server 1m
listen api
	bind %s
	http-request set-var(txn.token) http_auth_bearer
	http-request set-var(txn.now) date
	http-request deny status 401 unless { var(txn.token),jwt_verify(ES256,"issuer.pem") -m int 1 }
	http-request deny status 401 unless { var(txn.token),jwt_payload_query('$.iss') -m str %s }
	http-request deny status 401 unless { var(txn.token),jwt_payload_query('$.aud') -m str shop }
	http-request deny status 401 unless { var(txn.token),jwt_payload_query('$.exp','int'),sub(txn.now) -m int gt 0 }
	http-request deny status 403 unless { var(txn.token),jwt_payload_query('$.scope') -m sub orders:read }
	server upstream %s
`

func haproxy(r *rig) (meter, error) {
	program, err := find("haproxy", "/usr/sbin", "haproxy")
	if err != nil {
		return nil, err
	}
	key, err := jose.ParsePublicKey(r.issuer.key.JWK())
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKIXPublicKey(key.Crypto())
	if err != nil {
		return nil, err
	}
	p, err := r.newProcess()
	if err != nil {
		return nil, err
	}
	if err := errors.Join(
		p.write("issuer.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}))),
		p.write("haproxy.cfg", fmt.Sprintf(haproxyConfig, p.address, r.issuer.URL, r.upstreamAddress())),
		p.run(r.ctx, r.serverCore(), program, "-f", "haproxy.cfg"),
	); err != nil {
		return nil, err
	}
	return r.guardedByWrk(p, r.requests, bearerRequests(r))
}

const apacheModules = "/usr/lib/apache2/modules"

// Proofs have a cache of their own, or they would push the verified tokens out.
const apacheConfig = `
ServerName 127.0.0.1
Listen %s
PidFile pid
DefaultRuntimeDir .
ErrorLog error.log
LogLevel error
MaxKeepAliveRequests 0
ServerLimit 1
ThreadsPerChild 64
MaxRequestWorkers 64
OAuth2Cache shm name=default
OAuth2Cache shm name=proofs
<Location />
	AuthType oauth2
	OAuth2TokenVerify jwks_uri %s type=dpop&dpop.cache=proofs&dpop.iat.slack.before=30&verify.iat=skip
	Require oauth2_claim scope:orders:read
	ProxyPass http://%s/
</Location>
`

func apache(r *rig) (meter, error) {
	program, err := find("apache2", "/usr/sbin", "apache2-bin")
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(apacheModules + "/mod_oauth2.so"); err != nil {
		return nil, missing("libapache2-mod-oauth2")
	}
	p, err := r.newProcess()
	if err != nil {
		return nil, err
	}
	var config strings.Builder
	for _, name := range []string{"mpm_event", "authn_core", "authz_core", "proxy", "proxy_http", "oauth2"} {
		fmt.Fprintf(&config, "LoadModule %s_module %s/mod_%[1]s.so\n", name, apacheModules)
	}
	fmt.Fprintf(&config, apacheConfig, p.address, r.issuer.keysURL(), r.upstreamAddress())
	if err := errors.Join(
		p.write("apache.conf", config.String()),
		p.run(r.ctx, r.serverCore(), program, "-X", "-d", p.dir, "-f", "apache.conf"),
	); err != nil {
		return nil, err
	}
	return r.guardedByWrk(p, r.requests/4, dpopRequests(r).changed(func(q *request) {
		q.header["Authorization"] = strings.Replace(q.header["Authorization"], "DPoP", "Bearer", 1) // it knows no other scheme
	}))
}

func oidcProvider(r *rig) (meter, error) {
	program, err := find("node", "/usr/bin", "nodejs")
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(filepath.Join(r.peers, "node_modules")); err != nil {
		return nil, missing("`npm ci --prefix " + r.peers + "`")
	}
	p, err := r.newProcess()
	if err != nil {
		return nil, err
	}
	// As this user, who alone may be able to read the packages.
	cmd := exec.Command(program, "bench-provider.js", p.origin(), fmt.Sprint(r.clients), clientSecret)
	cmd.Dir, cmd.Env, cmd.SysProcAttr = r.peers, append(os.Environ(), "NODE_ENV=production"), &syscall.SysProcAttr{Pdeathsig: p.end}
	if err := p.start(r.ctx, r.serverCore(), cmd); err != nil {
		return nil, err
	}
	return r.guardedByWrk(p, r.requests/2, grantRequests(r))
}
