package agents

import (
	"cmp"
	"context"
	"errors"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer/internal/people"
)

// Pause stops silent approval for a user of whom a sign-in has been ended. The latest cause is kept.
func (s *Store) Pause(ctx context.Context, tx *database.Tx, userID string, cause people.Ending) error {
	return tx.Queue(ctx, `INSERT INTO agent_pauses (issuer, user_id, cause) VALUES ($1, $2, $3) ON CONFLICT (issuer, user_id) DO UPDATE SET cause = $3`,
		s.issuer, userID, string(cause))
}

// Resume undoes [Store.Pause] for a user who has signed in.
func (s *Store) Resume(ctx context.Context, tx *database.Tx, userID string) error {
	return tx.Queue(ctx, `DELETE FROM agent_pauses WHERE issuer = $1 AND user_id = $2`, s.issuer, userID)
}

var pauseCauses = map[people.Ending]string{
	people.EndedBySignOut:        "You signed out",
	people.EndedByOtherUser:      "Someone else signed in at a browser where you were signed in",
	people.EndedByPasskeyRemoval: "Removing a passkey signed you out of your other browsers",
	people.EndedByPasswordChange: "Your password was changed",
	people.EndedByDisabling:      "Your account was disabled for a time",
	people.EndedByRestore:        "This service was restored from a backup",
}

const selectPause = `SELECT COALESCE(cause, '') FROM agent_pauses WHERE issuer = $1 AND user_id = $2`

// Paused tells a user, in a sentence, why all of their agents have to ask. It returns "" if they need not.
func (s *Store) Paused(ctx context.Context, userID string) (string, error) {
	cause, err := database.Column[people.Ending](s.db.QueryRow(ctx, selectPause, s.issuer, userID))
	if errors.Is(err, database.ErrNoRows) {
		return "", nil
	}
	return pauseReason(cause), err
}

func pauseReason(cause people.Ending) string {
	return cmp.Or(pauseCauses[cause], "One of your sign-ins was ended") + ", which paused automatic approval."
}

const ofUsersHosts = `issuer = $1 AND host_id IN (SELECT id FROM agent_hosts WHERE ` + database.OfUser + `)`

// History is the part of what [Store.EraseUser] deletes that grows with use.
var History = []database.ManyRows{
	{Table: "agent_ledger", Key: "issuer, account, seq", Where: database.OfUser},
	{Table: "agent_logins", Key: "issuer, host_id, grant_id", Where: ofUsersHosts},
	{Table: "agent_grants", Key: "issuer, id", Where: ofUsersHosts},
	{Table: "agent_sessions", Key: "issuer, id", Where: ofUsersHosts},
}

// EraseUser deletes what is kept about a user, their ledger included. Only the
// host keys stay, so that nobody else can register them.
func (s *Store) EraseUser(ctx context.Context, tx *database.Tx, userID string) error {
	for _, statement := range []string{
		`DELETE FROM agent_grants WHERE ` + ofUsersHosts,
		`DELETE FROM agent_sessions WHERE ` + ofUsersHosts,
		`DELETE FROM agent_logins WHERE ` + ofUsersHosts,
		`DELETE FROM agent_policy_amendments WHERE issuer = $1 AND user_id = $2`,
		`DELETE FROM agent_ledger WHERE issuer = $1 AND user_id = $2`,
		`DELETE FROM agent_pauses WHERE issuer = $1 AND user_id = $2`,
		`UPDATE agent_hosts SET user_id = '', name = '' WHERE issuer = $1 AND user_id = $2`,
	} {
		if err := tx.Queue(ctx, statement, s.issuer, userID); err != nil {
			return err
		}
	}
	return nil
}
