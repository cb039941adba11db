// Package staging holds identity data between a person's unlock and the client's one read.
package staging

// Memory is the staged data of one process. Its zero value is ready.
type Memory struct{}
