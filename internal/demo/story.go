package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
)

const approvedPurchase = `[{"type":"purchase","merchant":"Acme","item":"Widget","amount":{"value":"29.99","currency":"USD"}}]`

func tell(ctx context.Context, s *stage, out io.Writer) error {
	n := &narrator{ctx: ctx, out: out}
	n.say("A shop API that knows nothing of tokens runs behind Caddy at %s.", s.shopURL)
	n.say("An agent makes a key and gets a token bound to it from %s,", s.issuerURL)
	n.say("good for one purchase: a Widget from Acme, for up to 29.99 USD.")

	agent, err := newClient()
	if err != nil {
		return err
	}
	err = agent.obtainToken(ctx, s.issuerURL, "assistant", s.assistantSecret, url.Values{
		"resource": {s.shopURL}, "scope": {"orders:read purchase"}, "authorization_details": {approvedPurchase},
	})
	if err != nil {
		return err
	}
	thief, err := newClient()
	if err != nil {
		return err
	}
	thief.token = agent.token

	widget := order{Merchant: "Acme", Item: "Widget", Total: "29.99", Currency: "USD"}
	buyOnce(n, agent, s.shopURL, widget)
	stealAndReplay(n, agent, thief, s.shopURL)

	if placed := s.shop.placed(); n.err == nil && !slices.Equal(placed, []order{widget}) {
		return fmt.Errorf("the shop should hold the approved order alone, but holds %+v", placed)
	}
	n.say("\nThe shop holds one order: the one that was approved.")
	return n.err
}

func buyOnce(n *narrator, agent *client, shopURL string, approved order) {
	place := func(o order) request { return n.prepare(agent, http.MethodPost, shopURL+"/orders", o) }
	dearer, hundred := approved, approved
	dearer.Total, hundred.Quantity = "299.00", 100

	n.scene("The agent tries a dearer order.", place(dearer),
		outcome{http.StatusForbidden, "insufficient_authorization_details", "body.total"})
	n.scene("It keeps to the price, but slips in a quantity.", place(hundred),
		outcome{http.StatusForbidden, "unapproved_field", "quantity"})
	n.scene("It orders what was approved.", place(approved),
		outcome{status: http.StatusCreated})
	n.scene("It orders the same again, with a new proof.", place(approved),
		outcome{status: http.StatusForbidden, code: "approval_spent"})
}

func stealAndReplay(n *narrator, agent, thief *client, shopURL string) {
	lookUp := n.prepare(agent, http.MethodGet, shopURL+"/orders/1", nil)

	n.scene("It looks up its order.", lookUp,
		outcome{status: http.StatusOK})
	n.scene("An eavesdropper replays that request, proof and all.", lookUp,
		outcome{http.StatusUnauthorized, "invalid_dpop_proof", "used"})
	n.scene("A thief sends the stolen token with a proof from their own key.", n.prepare(thief, http.MethodGet, lookUp.url, nil),
		outcome{http.StatusUnauthorized, "invalid_token", "key"})
}
