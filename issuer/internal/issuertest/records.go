package issuertest

import (
	"fmt"
	"strings"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
)

// UserID returns a user's internal ID, which no response may hold.
func (i *Issuer) UserID(name string) (id string) {
	i.T.Helper()
	must(i.T, i.DB.QueryRow(i.T.Context(), `SELECT id FROM users WHERE name = $1`, name).Scan(&id))
	return id
}

// Rows counts those of a table.
func (i *Issuer) Rows(table string) int {
	i.T.Helper()
	count, err := database.Column[int](i.DB.QueryRow(i.T.Context(), `SELECT COUNT(*) FROM `+table))
	must(i.T, err)
	return count
}

// Exec changes the database behind the issuer's back.
func (i *Issuer) Exec(statement string, args ...any) {
	i.T.Helper()
	_, err := i.DB.Exec(i.T.Context(), statement, args...)
	must(i.T, err)
}

// SweepAfter moves the clock, and deletes the rows that have then expired.
func (i *Issuer) SweepAfter(d time.Duration) {
	i.T.Helper()
	i.Advance(d)
	must(i.T, i.DB.Sweep(i.T.Context(), i.Now()))
}

// LogText is all that has been logged, fields included.
func (i *Issuer) LogText() string {
	var text strings.Builder
	for _, entry := range i.Logs.All() {
		fmt.Fprintln(&text, entry.Message, entry.ContextMap())
	}
	return text.String()
}
