// Package integration holds the tests of the built Caddy binary against real
// peers. Those that need Chromium, PostgreSQL, Redis, Gitea or the packages in
// peers/ skip without them, and all do under -short.
//
// PACT_CADDY names the binary to test; without it, one is built.
package integration
