package flowtest

import (
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/internal/store/database"
	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
	"github.com/caddy-pact/caddy-pact/issuer/internal/tokens"
)

func rowsOf(i *issuertest.Issuer, table, userID string) int {
	i.T.Helper()
	count, err := database.Column[int](i.DB.QueryRow(i.T.Context(), `SELECT COUNT(*) FROM `+table+` WHERE user_id = $1`, userID))
	if err != nil {
		i.T.Fatal(err)
	}
	return count
}

const historyRows = 2500

var historyTables = []string{"agent_ledger", "audit_decisions", "audit_tokens", "audit_revocations"}

// addHistory fills each of historyTables, with the keys NAME1, NAME2 and so on.
func addHistory(i *issuertest.Issuer, name string) {
	i.T.Helper()
	const never = "4000000000000"
	for _, insert := range []string{
		`agent_ledger (issuer, user_id, account, seq, decided_at, currency, amount, total, record, expires_at) SELECT issuer, id, name || n, 1, 0, '', '0', '0', '{}', `,
		`audit_decisions (issuer, user_id, grant_id, record, expires_at) SELECT issuer, id, name || n, '{}', `,
		`audit_tokens (issuer, user_id, jti, grant_id, issued_at, record, expires_at) SELECT issuer, id, name || n, '', 0, '{}', `,
		`audit_revocations (issuer, user_id, id, kind, revoked_at, cause, expires_at) SELECT issuer, id, name || n, '', 0, '', `,
	} {
		i.Exec(`WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < $2)
			INSERT INTO `+insert+never+` FROM users, numbers WHERE name = $1`, name, historyRows)
	}
}

func TestAnInterruptedErasureCutsOffAndIsFinishedByAnother(t *testing.T) {
	const provider = "https://idp.test"
	for source, become := range map[string]string{
		"command":  `source = 'command'`,
		"upstream": `source = 'upstream', provider = '` + provider + `', subject = '1'`,
	} {
		t.Run(source, func(t *testing.T) {
			i := startUsers(t)
			i.Config.Upstream = &issuer.Upstream{URL: provider, ClientID: "id", ClientSecret: "secret"}
			alice, bob := i.UserID("alice"), i.UserID("bob")
			token := i.Client("app", "app-secret").Mint(tokens.Grant{Person: &tokens.Person{UserID: bob}}).AccessToken
			i.Exec(`UPDATE users SET `+become+` WHERE id = $1`, bob)
			addHistory(i, "alice")
			addHistory(i, "bob")

			// One row that cannot be deleted stands for a write that runs out of time.
			i.Exec(`CREATE TABLE obstacle (issuer TEXT, jti TEXT, FOREIGN KEY (issuer, jti) REFERENCES audit_tokens (issuer, jti))`)
			i.Exec(`INSERT INTO obstacle VALUES ($1, 'bob2500')`, i.URL)
			i.Admin(http.MethodDelete, "/users/bob", "").Want(http.StatusServiceUnavailable)
			if left := rowsOf(i, "audit_tokens", bob); i.Active(token) || left >= historyRows || rowsOf(i, "agent_ledger", bob) != 0 {
				t.Fatalf("bob is not cut off, or no batch was kept: %d rows are left", left)
			}

			reloadUsers(i, issuertest.Users("alice")...)
			cfg := i.Config
			cfg.Users = issuertest.Users("alice", "bob")
			if err := i.Reload(cfg); err == nil || !strings.Contains(err.Error(), "users remove") {
				t.Errorf("naming bob in the config: %v", err)
			}
			i.Admin(http.MethodPut, "/users/bob/password", `{"password":"long enough"}`).Refused(http.StatusConflict, "conflict", "being erased")
			i.Admin(http.MethodPost, "/users/bob/invitation", "").Refused(http.StatusConflict, "conflict", "being erased")
			if list := string(i.Admin(http.MethodGet, "/users", "").Body); !strings.Contains(list, `"name":"bob","source":"erasing","enabled":false`) {
				t.Error(list)
			}

			i.Exec(`DROP TABLE obstacle`)
			i.Admin(http.MethodDelete, "/users/bob", "").Want(http.StatusNoContent)
			for _, table := range historyTables {
				if bobs, alices := rowsOf(i, table, bob), rowsOf(i, table, alice); bobs != 0 || alices != historyRows {
					t.Errorf("%s has %d rows of bob's and %d of alice's", table, bobs, alices)
				}
			}
			reloadUsers(i, cfg.Users...)
		})
	}
}
