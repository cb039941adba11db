// Package integration holds the tests of the built Caddy binary against real
// peers. Those that need Node.js or the packages in peers/ skip without them.
// PACT_CADDY names the binary to test; without it, one is built.
package integration
