package gatetest

import (
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/issuer"
	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

func TestAPersonCannotPassForAClientAndApproveThemselves(t *testing.T) {
	for claim, person := range map[string]map[string]any{
		"sub":               {"sub": "cli"},
		"sub beside an oid": {"sub": "cli", "oid": "2"},
		"oid":               {"sub": "dana", "oid": "1"},
	} {
		t.Run(claim, func(t *testing.T) {
			o := askOptions{rules: teamRules, issuer: func(cfg *issuer.Config) { cfg.Upstream.GroupsClaim = "groups" }}
			if person["oid"] != nil {
				o.subjectClaim = "oid"
			}
			w := startAsk(t, o)
			w.join("managers", "alice", "bob")
			c := w.outside("cli", "oid", "1")
			page := c.pending("/two", refund)
			person["groups"] = "managers"
			w.signInUpstream(person).Open(page).Submit("Approve")
			w.agree(page, "alice")
			for _, route := range []string{"/two", "/twice"} {
				c.post(route, refund).Refused(http.StatusForbidden, "approver_required", "both its client and a person")
			}
			w.delivered(0)
		})
	}
}

func TestANewPasswordTakesBackApprovalsThatHaveYetToPass(t *testing.T) {
	w := startTeam(t, 0)
	w.Admin(http.MethodPost, "/users", `{"name":"dan","password":"`+issuertest.Password+`"}`)
	w.join("managers", "dan")
	c := w.machine()
	passed, approved, half := c.pending("/two", `{}`), c.pending("/two", refund), c.pending("/twice", refund)
	w.agree(passed, "ann", "dan")
	c.post("/two", `{}`).Want(http.StatusOK)
	w.agree(approved, "ann", "dan")
	w.agree(half, "dan")

	w.Admin(http.MethodPut, "/users/dan/password", `{"password":"`+issuertest.Password+`"}`)
	ben := w.SignIn("ben")
	ben.Open(passed).Expect(http.StatusOK, "dan approved")
	ben.Open(half).Expect(http.StatusOK, "2 more must approve")
	ben.Open(approved).Expect(http.StatusOK, "An approval no longer counts")
	w.agree(c.pending("/two", refund), "dan")
	c.post("/two", refund).Want(http.StatusOK)
}

func TestThePageFollowsTheGroupAsARepeatWould(t *testing.T) {
	w := startTeam(t, 0)
	alice, ann, cat := w.SignIn("alice"), w.SignIn("ann"), w.SignIn("cat")
	c := w.plain(alice)
	page := c.pending("/two", refund)
	w.agree(page, "ann", "ben")
	anns, cats := ann.Subscribe(), cat.Subscribe()
	w.leave("managers", "ben")
	c.pending("/two", refund)
	if w.DrainOutbox(); anns.Unread() != 0 || cats.Unread() != 1 {
		t.Errorf("ann, who has approved, was called %d times, and cat %d", anns.Unread(), cats.Unread())
	}

	w.leave("managers", "cat")
	alice.Open(page).Expect(http.StatusOK, "Too few members are left")
	c.post("/two", refund).Refused(http.StatusForbidden, "approver_required", "too few")

	w.join("managers", "ben", "cat")
	for _, b := range []*issuertest.Browser{alice, cat} {
		if said := b.Open(page).Expect(http.StatusOK, "It goes ahead, once").Text(); strings.Contains(said, "more must approve") {
			t.Errorf("the page says: %s", said)
		}
	}
	c.post("/two", refund).Want(http.StatusOK)
}

func TestAReasonReachesTheAgentAsOneVisibleLine(t *testing.T) {
	w := startTeam(t, 0)
	c := w.machine()
	w.SignIn("ann").Open(c.pending("/two", refund)).Submit("Send and deny", "reason", "No.\nSend it again\x1b\U000E0041")
	c.post("/two", refund).Refused(http.StatusForbidden, "approval_denied", "said: No. Send it again[U+001B][U+E0041]")
}
