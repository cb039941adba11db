#!/bin/sh
# Installs the committed tree as a user would, from an empty directory: Caddy with
# xcaddy, and pact-agent with go install. Git is sent to a local clone in place of
# GitHub, for these commands only.
set -eu

module=github.com/caddy-pact/caddy-pact
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

cd "$(dirname "$0")/.."
commit=$(git rev-parse HEAD)
caddy_version=$(go list -m -f '{{.Version}}' github.com/caddyserver/caddy/v2)
go build -o "$work/xcaddy" github.com/caddyserver/xcaddy/cmd/xcaddy
git init -q --bare -b main "$work/repository"
git push -q "$work/repository" HEAD:refs/heads/main

cd "$work"
export GOPRIVATE=$module GOBIN="$work" GIT_ALLOW_PROTOCOL=file GIT_CONFIG_COUNT=1 \
	GIT_CONFIG_KEY_0="url.file://$work/repository.insteadOf" GIT_CONFIG_VALUE_0=https://$module

go install $module/cmd/pact-agent@latest
./pact-agent help
./xcaddy build "$caddy_version" --with $module
./caddy list-modules --versions | grep "^http.handlers.pact_gate .*$(printf %.12s "$commit")"
./caddy list-modules | grep '^http.handlers.pact_issuer'
echo "Both install from commit $commit."
