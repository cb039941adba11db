package gatetest

import (
	"bytes"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/caddy-pact/caddy-pact/internal/store/backup"
	"github.com/caddy-pact/caddy-pact/internal/testkit/databasetest"
)

func (w *storedWorld) backup() []byte {
	w.T.Helper()
	var file bytes.Buffer
	must(w.T, backup.Write(w.T.Context(), w.DB, &file, w.Issuer.Now()))
	return file.Bytes()
}

// restore goes on under the running issuer and gate, whose clock stands still.
func (w *storedWorld) restore(file []byte, keepTokens bool) {
	w.T.Helper()
	_, err := backup.Restore(w.T.Context(), w.DB, bytes.NewReader(file), backup.Options{
		Dir: filepath.Join(w.T.TempDir(), "work"), Replace: true, KeepTokens: keepTokens,
	})
	must(w.T, err)
}

func TestAfterARestoreTheRestoredKeySigns(t *testing.T) {
	w, _ := populate(t, databasetest.Open(t))
	file := w.backup()
	w.Admin(http.MethodPost, "/keys/rotate?now=true", "").Want(http.StatusOK)
	w.restore(file, true)
	token := w.silently("1")
	w.keys() // which would make a node that had signed with the lost key forget it
	w.order(token).Want(http.StatusOK)
}

func TestARestoreRevivesNoCredential(t *testing.T) {
	for _, where := range []string{"in place", "on a new database"} {
		t.Run(where, func(t *testing.T) {
			w, _ := populate(t, databasetest.Open(t))
			file := w.backup()
			w.order(w.Unspent).Want(http.StatusOK)
			if where != "in place" {
				w = resume(t, storedConfig(), databasetest.Open(t), w.held)
			}
			w.restore(file, false)

			w.order(w.Unspent).Refused(http.StatusUnauthorized, "invalid_token", "revoked")
			w.app.Token("refresh_token", "refresh_token", w.RefreshToken).Refused(http.StatusBadRequest, "invalid_grant", "unknown, expired or revoked")
			w.refreshStock().Refused(http.StatusBadRequest, "invalid_grant", "unknown, expired or revoked")
			w.agent.Poll(w.Pending).Refused(http.StatusBadRequest, "invalid_grant", "")
			w.agent.Ask().Refused(http.StatusBadRequest, "invalid_grant", "")
			w.browser.Open("/account").Expect(http.StatusOK, "Username", "Password")
			if page := w.Browser().Open(w.Invitation); page.Status == http.StatusOK {
				t.Errorf("the invitation works: %s", page.Text())
			}
			if paused, users := w.Rows("agent_pauses"), w.Rows("users"); paused != users {
				t.Errorf("silent approval is paused for %d of %d users", paused, users)
			}
			w.wantAccounts()
		})
	}
}
