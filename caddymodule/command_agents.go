package caddymodule

import (
	"net/http"
	"net/url"

	"github.com/caddy-pact/caddy-pact/internal/claims"
)

func init() {
	commandGroups = append(commandGroups, commandGroup{"agents", "Lists and revokes agents' hosts and sessions", []command{
		{usage: "list USER", short: "Lists a user's hosts and their live sessions", run: listAgents},
		{usage: "revoke-session ID", short: "Ends an agent session and its tokens", run: revokeAgent("/agent-sessions/")},
		{usage: "revoke-host ID", short: "Ends a host for good, with all its sessions", run: revokeAgent("/hosts/")},
	}})
}

type listedHost struct {
	ID       string `json:"hostId"`
	Name     string `json:"name"`
	ClientID string `json:"client_id"`
	Tier     string `json:"attestation_tier"`
	Sessions []struct {
		ID      string `json:"sessionId"`
		Display struct {
			Name string `json:"name"`
		} `json:"display"`
		IdleExpiresAt claims.Time `json:"idle_expires_at"`
		MaxExpiresAt  claims.Time `json:"max_expires_at"`
	} `json:"sessions"`
}

func listAgents(c *invocation, args []string) error {
	var hosts []listedHost
	return c.call(http.MethodGet, userPath(args[0])+"/hosts", nil, &hosts, func() {
		var rows [][]string
		for _, h := range hosts {
			rows = append(rows, []string{"host", h.ID, h.ClientID, h.Tier, "-", h.Name})
			for _, s := range h.Sessions {
				ends := min(s.IdleExpiresAt, s.MaxExpiresAt).Time()
				rows = append(rows, []string{"session", s.ID, h.ClientID, h.Tier, timeCell(ends), s.Display.Name})
			}
		}
		table(c, []string{"KIND", "ID", "CLIENT", "TIER", "ENDS IF IDLE", "NAME"}, rows, func(row []string) []string { return row })
	})
}

func revokeAgent(collection string) func(*invocation, []string) error {
	return func(c *invocation, args []string) error {
		var answer struct {
			Status string `json:"status"`
		}
		return c.call(http.MethodDelete, collection+url.PathEscape(args[0]), nil, &answer, func() { c.say("%s is %s.", args[0], answer.Status) })
	}
}
