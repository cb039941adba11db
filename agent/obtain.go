package agent

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/caddy-pact/caddy-pact/agent/internal/account"
	"github.com/caddy-pact/caddy-pact/agent/internal/home"
	"github.com/caddy-pact/caddy-pact/agent/internal/resource"
	"github.com/caddy-pact/caddy-pact/internal/callwatch"
	"github.com/caddy-pact/caddy-pact/internal/noprompt"
	"github.com/caddy-pact/caddy-pact/internal/weburl"
)

// maxMessage, in characters, fits a phone's notification.
const maxMessage = 100

// introduce gets a token with nothing approved, to which the API will say what is needed.
func (c *call) introduce(metadataURL string) error {
	api, owner, err := c.agent.agreedAPI(c.request.Context(), c.request.URL, metadataURL)
	if err != nil {
		return err
	}
	c.api = api
	return c.introduceAs(owner)
}

func (c *call) introduceAs(owner home.Account) error {
	return c.obtain("introduce "+c.request.URL.Path, owner, resource.Need{}, func(acct *account.Account, _ account.Show) (*account.Token, error) {
		return acct.Introduce(c.request.Context(), resourceOf(c.request.URL))
	})
}

// approve finds a token that was approved for this same need, or else asks for one.
func (c *call) approve() error { return c.approveAs(c.token.owner) }

func (c *call) approveAs(owner home.Account) error {
	ctx, need := c.request.Context(), c.agentsNeed()
	same := func(t *token) bool { return t.owner == owner && t.need.Agent && t.need.Key() == need.Key() }
	// Once only: many kept tokens may have the same entry, all spent.
	if kept := c.kept(same); kept != nil && !c.searched {
		c.searched = true
		c.use(kept, false)
		return nil
	}
	c.asked = append(c.asked, need.Key())
	if len(need.Details) > 0 {
		return c.order(owner, need)
	}
	key := fmt.Sprint("approve ", c.guessed, need.Key())
	if c.outrun >= maxOutrun {
		key = ""
	}
	return c.obtain(key, owner, need, func(acct *account.Account, show account.Show) (*account.Token, error) {
		question := account.Question{Resource: resourceOf(c.request.URL), Need: need, Message: c.message(), Show: show, Waiting: c.wait != nil, Silent: c.guessed}
		if expired := c.api.takeExpired(c.agent.env.Now(), same); expired != nil {
			if renewed := acct.Renew(ctx, expired.Token, question); renewed != nil {
				return renewed, nil
			}
		}
		return acct.Ask(ctx, question)
	})
}

// agentsNeed is the call's need as an approval meets it, since every approved token names an agent.
func (c *call) agentsNeed() resource.Need {
	need := c.need
	need.Agent = true
	return need
}

// prompter is [Agent.prompter] for this call, whose watcher hears of the prompt too.
func (c *call) prompter(owner home.Account) account.Show {
	ctx := c.request.Context()
	show := c.agent.prompter(ctx, Prompt{Issuer: owner.Issuer, API: c.origin, Message: c.message(), Repeat: c.repeats})
	return func(link string, deadline time.Time) {
		callwatch.Of(ctx).Asked()
		show(link, deadline)
	}
}

// obtain shares a token with the requests that come with the same key meanwhile. With no key it is this request's alone.
func (c *call) obtain(key string, owner home.Account, need resource.Need, get func(*account.Account, account.Show) (*account.Token, error)) error {
	ctx := c.request.Context()
	acct, err := c.agent.account(ctx, owner)
	if err != nil {
		return err
	}
	show := c.prompter(owner)
	var showJoined account.Show
	switch {
	case noprompt.Marked(ctx):
	case ctx.Value(promptKey{}) != nil:
		showJoined = show
	default: // Config.OnPrompt hears of each prompt once
		showJoined = func(string, time.Time) { callwatch.Of(ctx).Asked() }
	}
	own := false
	issue := func(announce account.Show) (*token, error) {
		own = true
		issued, err := get(acct, func(link string, deadline time.Time) {
			announce(link, deadline)
			show(link, deadline)
		})
		return &token{Token: issued, owner: owner, method: c.request.Method, path: c.request.URL.Path, need: need}, err
	}
	var t *token
	if key == "" {
		t, err = issue(func(string, time.Time) {})
	} else {
		t, err = c.api.share(ctx, key, showJoined, issue)
	}
	if err != nil {
		return err
	}
	if !own { // it may prove to be for another audience, and then this request has yet to ask
		c.unask(need)
	}
	c.use(t, own)
	c.shared = key != ""
	return nil
}

// resourceOf names an API to the issuer (RFC 8707), which has no business with the query.
func resourceOf(u *url.URL) string {
	return weburl.Origin(u) + (&url.URL{Path: u.Path}).EscapedPath()
}

// message is one short line, as issuers demand of a binding_message.
func (c *call) message() string {
	given, _ := c.request.Context().Value(messageKey{}).(string)
	words := strings.FieldsFunc(strings.ToValidUTF8(given, "?"), func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) })
	line := []rune(cmp.Or(strings.Join(words, " "), c.request.Method+" "+resourceOf(c.request.URL)))
	if c.repeats {
		line = append([]rune("AGAIN, though the last try may have gone through: "), line...)
	}
	if len(line) > maxMessage {
		line = append(line[:maxMessage-1], '…')
	}
	return string(line)
}

// unask lets the call ask for need again.
func (c *call) unask(need resource.Need) {
	c.asked = slices.DeleteFunc(c.asked, func(asked string) bool { return asked == need.Key() })
}
