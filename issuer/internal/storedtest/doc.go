// Package storedtest holds the tests that span every table: opening the databases
// of earlier releases, backup and restore, a change of secret, erasure and retention.
package storedtest
