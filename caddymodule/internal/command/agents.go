package command

import (
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/caddy-pact/caddy-pact/internal/claims"
)

var hostsCommands = commandGroup{"hosts", "Lists and revokes installations of agents", []command{
	{usage: "list USER", short: "Lists a user's hosts", run: listHosts},
	{usage: "revoke ID", short: "Ends a host for good, with all its sessions", run: revokeAgent("/hosts/")},
}}

var sessionsCommands = commandGroup{"sessions", "Lists and revokes agent sessions", []command{
	{usage: "list USER", short: "Lists a user's live agent sessions", run: listSessions},
	{usage: "revoke ID", short: "Stops an agent: its device has to ask until the person resumes it", run: revokeAgent("/agent-sessions/")},
}}

type listedHost struct {
	ID        string          `json:"hostId"`
	Name      string          `json:"name"`
	ClientID  string          `json:"client_id"`
	Tier      string          `json:"attestation_tier"`
	CreatedAt time.Time       `json:"created_at"`
	Sessions  []listedSession `json:"sessions"`
}

type listedSession struct {
	ID      string `json:"sessionId"`
	HostID  string `json:"hostId"`
	Display struct {
		Name string `json:"name"`
	} `json:"display"`
	IdleExpiresAt claims.Time `json:"idle_expires_at"`
	MaxExpiresAt  claims.Time `json:"max_expires_at"`
}

func listHosts(c *invocation, args []string) error {
	var hosts []listedHost
	return c.call(http.MethodGet, userPath(args[0])+"/hosts", nil, &hosts, func() {
		table(c, []string{"ID", "CLIENT", "TIER", "SESSIONS", "CREATED", "NAME"}, hosts, func(h listedHost) []string {
			return []string{h.ID, h.ClientID, h.Tier, strconv.Itoa(len(h.Sessions)), timeCell(h.CreatedAt), h.Name}
		})
	})
}

func listSessions(c *invocation, args []string) error {
	var sessions []listedSession
	return c.call(http.MethodGet, userPath(args[0])+"/agent-sessions", nil, &sessions, func() {
		table(c, []string{"ID", "HOST", "ENDS IF IDLE", "NAME"}, sessions, func(s listedSession) []string {
			return []string{s.ID, s.HostID, timeCell(min(s.IdleExpiresAt, s.MaxExpiresAt).Time()), s.Display.Name}
		})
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
