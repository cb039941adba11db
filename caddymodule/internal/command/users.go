package command

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/caddy-pact/caddy-pact/internal/textfile"
)

const passwordHelp = "The password is asked for at a terminal, and is otherwise the first line of standard input."

var usersCommands = commandGroup{"users", "Manages the people who can sign in", []command{
	{usage: "list", short: "Lists users", run: listUsers},
	{
		usage: "add NAME", short: "Adds a user", long: "Adds a user. " + passwordHelp, run: addUser,
		flags: func(cmd *cobra.Command) { cmd.Flags().Bool("no-password", false, "Add the user without a password") },
	},
	{
		usage: "invite NAME", short: "Prints a link for setting up a passkey", run: inviteUser,
		long: "Prints a link that signs its holder in as the user, once, and lets them set up a passkey. " +
			"It replaces any earlier link, and adds the user if there is none.",
	},
	{
		usage: "password NAME", short: "Sets a user's password", run: setPassword,
		long: "Sets a user's password, and if they had another, signs them out and revokes their tokens. " + passwordHelp,
	},
	{usage: "remove NAME", short: "Erases a user, with their passkeys, vault, agents and tokens", run: removeUser},
}}

func userPath(name string) string { return "/users/" + url.PathEscape(name) }

type listedUser struct {
	Name      string    `json:"name"`
	Source    string    `json:"source"`
	Enabled   bool      `json:"enabled"`
	Password  bool      `json:"password"`
	Passkeys  int       `json:"passkeys"`
	CreatedAt time.Time `json:"created_at"`
}

func listUsers(c *invocation, _ []string) error {
	var users []listedUser
	return c.call(http.MethodGet, "/users", nil, &users, func() {
		table(c, []string{"NAME", "SOURCE", "ENABLED", "PASSWORD", "PASSKEYS", "CREATED"}, users, func(u listedUser) []string {
			return []string{u.Name, u.Source, yesNo(u.Enabled), yesNo(u.Password), strconv.Itoa(u.Passkeys), timeCell(u.CreatedAt)}
		})
	})
}

type userRequest struct {
	Name     string `json:"name,omitzero"`
	Password string `json:"password,omitzero"`
}

func addUser(c *invocation, args []string) error {
	request := userRequest{Name: args[0]}
	without, err := c.Flags().GetBool("no-password")
	if err == nil && !without {
		request.Password, err = readPassword(c)
	}
	if err != nil {
		return err
	}
	return c.call(http.MethodPost, "/users", request, nil, func() { c.say("Added %s.", args[0]) })
}

func inviteUser(c *invocation, args []string) error {
	var invitation struct {
		Name      string    `json:"name"`
		URL       string    `json:"url"`
		ExpiresAt time.Time `json:"expires_at"`
		Created   bool      `json:"created"`
		Passkeys  bool      `json:"passkeys"`
	}
	return c.call(http.MethodPost, userPath(args[0])+"/invitation", nil, &invitation, func() {
		if invitation.Created {
			c.note("Added %s.", invitation.Name)
		}
		if !invitation.Passkeys {
			c.note("Passkeys are off: the issuer's host must be a domain name or localhost.")
		}
		c.note("Give this link to %s alone, never to an agent. It works once, until %s.", invitation.Name, timeCell(invitation.ExpiresAt))
		c.say("%s", invitation.URL)
	})
}

func setPassword(c *invocation, args []string) error {
	password, err := readPassword(c)
	if err != nil {
		return err
	}
	return c.call(http.MethodPut, userPath(args[0])+"/password", userRequest{Password: password}, nil, func() {
		c.say("Set the password of %s.", args[0])
	})
}

func removeUser(c *invocation, args []string) error {
	return c.call(http.MethodDelete, userPath(args[0]), nil, nil, func() { c.say("Removed %s.", args[0]) })
}

// readPassword takes none from the command line, which other users of the machine can see.
func readPassword(c *invocation) (password string, err error) {
	if file, ok := c.InOrStdin().(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		password, err = promptTwice(c, int(file.Fd()))
	} else {
		password, err = bufio.NewReader(textfile.NewReader(c.InOrStdin())).ReadString('\n')
		password = strings.TrimRight(password, "\r\n")
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return "", err
	}
	if _, err := textfile.Decode([]byte(password)); err != nil {
		return "", fmt.Errorf("the password: %w", err)
	}
	if password == "" {
		return "", errors.New("expected a password, typed or on standard input")
	}
	return password, nil
}

func promptTwice(c *invocation, terminal int) (string, error) {
	var typed [2]string
	for i, prompt := range []string{"Password: ", "Again: "} {
		fmt.Fprint(c.ErrOrStderr(), prompt)
		line, err := term.ReadPassword(terminal)
		c.note("")
		if err != nil {
			return "", err
		}
		typed[i] = string(line)
	}
	if typed[0] != typed[1] {
		return "", errors.New("the two passwords differ")
	}
	return typed[0], nil
}
