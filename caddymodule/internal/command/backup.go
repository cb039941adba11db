package command

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/caddy-pact/caddy-pact/internal/filelock"
	"github.com/caddy-pact/caddy-pact/internal/store/backup"
)

var backupCommand = command{
	usage: "backup FILE", short: "Saves the whole database of a running Caddy", run: saveBackup,
	long: "Saves the whole database of a running Caddy to a new file, or for - to standard output.\n" + backup.SecretsNote,
}

var restoreCommand = command{
	usage: "restore FILE", short: "Puts a backup in place of a running Caddy's database", run: restoreBackup,
	long: "Puts a backup in place of a running Caddy's database, all of it or nothing. For - it reads standard input.\n" +
		"Tokens, sign-ins and agent sessions end, since any of them may have been revoked after the backup was made.",
	flags: func(cmd *cobra.Command) {
		cmd.Flags().Bool("replace", false, "Delete what the database holds")
		cmd.Flags().Bool("keep-tokens", false, "Keep tokens, sign-ins and sessions; safe only if nothing was served after the backup")
	},
}

func saveBackup(c *invocation, args []string) error {
	name := args[0]
	if name == "-" {
		_, err := c.download(c.OutOrStdout())
		c.note("%s", backup.SecretsNote)
		return err
	}
	if _, err := os.Lstat(name); err == nil {
		return errTaken(name)
	}
	// It has mode 0600, and gets its name only once it is whole.
	file, err := os.CreateTemp(filepath.Dir(name), filepath.Base(name)+".partial")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	header, err := c.download(file)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := errors.Join(renameToNew(file.Name(), name), filelock.SyncDir(filepath.Dir(name))); err != nil {
		return err
	}
	return c.describe(header, "Saved %s. %s", name, backup.SecretsNote)
}

func errTaken(name string) error {
	return fmt.Errorf("%s exists; expected the name of a new file", name)
}

// renameToNew replaces no file, not even one that appeared during the download.
func renameToNew(from, name string) error {
	if os.Link(from, name) == nil {
		return os.Remove(from)
	}
	// The name is taken, or the file system has no hard links.
	claim, err := os.OpenFile(name, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if errors.Is(err, os.ErrExist) {
		return errTaken(name)
	} else if err != nil {
		return err
	}
	return errors.Join(claim.Close(), filelock.Rename(from, name))
}

func (c *invocation) download(to io.Writer) (backup.Header, error) {
	answer, err := c.stream(http.MethodGet, "/backup", nil)
	if err != nil {
		return backup.Header{}, err
	}
	defer answer.Close()
	header, err := backup.Verify(io.TeeReader(answer, to))
	if errors.Is(err, backup.ErrInvalid) {
		err = fmt.Errorf("%w; Caddy's log says why", err)
	}
	return header, err
}

func restoreBackup(c *invocation, args []string) error {
	from, err := c.open(args[0])
	if err != nil {
		return err
	}
	defer from.Close()
	query := url.Values{"replace": {c.Flag("replace").Value.String()}, "keep_tokens": {c.Flag("keep-tokens").Value.String()}}
	answer, err := c.stream(http.MethodPost, "/restore?"+query.Encode(), from)
	if err != nil {
		return err
	}
	defer answer.Close()
	var header backup.Header
	if err := json.UnmarshalRead(answer, &header); err != nil {
		return fmt.Errorf("reading the admin API's answer: %w", err)
	}
	if query.Get("keep_tokens") != "true" {
		c.note("Everyone must sign in again. Whatever was removed or revoked after the backup is back: repeat that now.")
	}
	return c.describe(header, "Restored the backup of %s.", timeCell(header.CreatedAt))
}

// stream calls a route that is about all issuers, and whose bodies need not fit in memory.
func (c *invocation) stream(method, path string, body io.Reader) (io.ReadCloser, error) {
	if c.issuer != "" {
		return nil, errors.New("--issuer does not apply: a backup holds every issuer")
	}
	return c.askAdmin(method, AdminPrefix+path, body)
}

func (c *invocation) describe(header backup.Header, format string, args ...any) error {
	if !c.json {
		c.say(format, args...)
		return nil
	}
	return c.sayJSON(header, jsontext.Multiline(true))
}
