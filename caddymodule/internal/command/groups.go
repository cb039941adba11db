package command

import (
	"net/http"
	"net/url"
	"time"
)

var groupsCommands = commandGroup{"groups", "Manages who is in which group", []command{
	{usage: "list", short: "Lists the members of every group", run: listGroups},
	{usage: "add GROUP USER", short: "Puts a user in a group", run: joinGroup},
	{
		usage: "remove GROUP USER", short: "Takes a user out of a group", run: leaveGroup,
		long: "Takes a user out of a group. If the upstream provider still names the group, their next sign-in puts them back.",
	},
}}

type listedMember struct {
	Group  string    `json:"group"`
	User   string    `json:"user"`
	Source string    `json:"source"`
	Until  time.Time `json:"until"`
}

func listGroups(c *invocation, _ []string) error {
	var members []listedMember
	return c.call(http.MethodGet, "/groups", nil, &members, func() {
		table(c, []string{"GROUP", "USER", "SOURCE", "UNTIL"}, members, func(m listedMember) []string {
			return []string{m.Group, m.User, m.Source, timeCell(m.Until)}
		})
	})
}

func memberPath(group, user string) string {
	return userPath(user) + "/groups?group=" + url.QueryEscape(group)
}

func joinGroup(c *invocation, args []string) error {
	return c.call(http.MethodPut, memberPath(args[0], args[1]), nil, nil, func() { c.say("Added %s to %s.", args[1], args[0]) })
}

func leaveGroup(c *invocation, args []string) error {
	return c.call(http.MethodDelete, memberPath(args[0], args[1]), nil, nil, func() { c.say("Removed %s from %s.", args[1], args[0]) })
}
