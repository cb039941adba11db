package command

import (
	"net/http"
	"net/url"
	"strings"
	"time"
)

var clientsCommands = commandGroup{"clients", "Manages OAuth clients and workloads", []command{
	{usage: "list", short: "Lists clients, with the workloads that wait for approval", run: listClients},
	{usage: "approve ID", short: "Lets a pending workload in", run: approveClient},
	{
		usage: "remove ID", short: "Removes a client that registered itself, and revokes its tokens", run: removeClient,
		long: "Removes a client that registered itself, and revokes its tokens. A workload that a match still admits can register again.",
	},
}}

func clientPath(id string) string { return "/clients/" + url.PathEscape(id) }

type listedClient struct {
	ID        string    `json:"client_id"`
	Name      string    `json:"client_name"`
	Origin    string    `json:"origin"`
	Status    string    `json:"status"`
	Scopes    []string  `json:"scopes"`
	ExpiresAt time.Time `json:"expires_at"`
}

func listClients(c *invocation, _ []string) error {
	var clients []listedClient
	return c.call(http.MethodGet, "/clients", nil, &clients, func() {
		table(c, []string{"ID", "ORIGIN", "STATUS", "EXPIRES", "SCOPES", "NAME"}, clients, func(l listedClient) []string {
			return []string{l.ID, l.Origin, l.Status, timeCell(l.ExpiresAt), strings.Join(l.Scopes, ","), l.Name}
		})
	})
}

func approveClient(c *invocation, args []string) error {
	return c.call(http.MethodPost, clientPath(args[0])+"/approval", nil, nil, func() { c.say("Approved %s.", args[0]) })
}

func removeClient(c *invocation, args []string) error {
	return c.call(http.MethodDelete, clientPath(args[0]), nil, nil, func() { c.say("Removed %s.", args[0]) })
}
