package command

import (
	"net/http"
	"strconv"
	"time"

	"github.com/spf13/cobra"
)

var keysCommands = commandGroup{"keys", "Manages the keys that sign tokens", []command{
	{usage: "list", short: "Lists the published keys", run: func(c *invocation, _ []string) error {
		return showKeys(c, http.MethodGet, "/keys")
	}},
	{
		usage: "rotate", short: "Signs with new keys; the old ones stay published for key_overlap", run: rotateKeys,
		flags: func(cmd *cobra.Command) {
			cmd.Flags().Bool("now", false, "Delete all old keys at once, as after a leak; what they signed stops working")
		},
	},
}}

func rotateKeys(c *invocation, _ []string) error {
	now, err := c.Flags().GetBool("now")
	if err != nil {
		return err
	}
	return showKeys(c, http.MethodPost, "/keys/rotate?now="+strconv.FormatBool(now))
}

type listedKey struct {
	ID        string    `json:"kid"`
	Algorithm string    `json:"alg"`
	CreatedAt time.Time `json:"created_at"`
	ExpiresAt time.Time `json:"expires_at"`
}

func showKeys(c *invocation, method, path string) error {
	var keys []listedKey
	return c.call(method, path, nil, &keys, func() {
		table(c, []string{"KID", "ALGORITHM", "SIGNS", "CREATED", "PUBLISHED UNTIL"}, keys, func(k listedKey) []string {
			return []string{k.ID, k.Algorithm, yesNo(k.ExpiresAt.IsZero()), timeCell(k.CreatedAt), timeCell(k.ExpiresAt)}
		})
	})
}
