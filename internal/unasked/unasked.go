// Package unasked marks requests that are not worth a person's attention. The agent
// sends one with the approvals that it holds, and returns a refusal as it came.
package unasked

import "context"

type key struct{}

// Mark has the requests under ctx go without asking.
func Mark(ctx context.Context) context.Context { return context.WithValue(ctx, key{}, true) }

// Marked reports whether ctx comes from [Mark].
func Marked(ctx context.Context) bool { return ctx.Value(key{}) != nil }
