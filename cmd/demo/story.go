package main

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"

	"github.com/caddy-pact/caddy-pact/agent"
)

var (
	widget = fromAcme("Widget", "29.99")
	chair  = fromAcme("Chair", "120.00")
	cable  = fromAcme("Cable", "9.99")
	lamp   = fromAcme("Lamp", "45.00")
	desk   = fromAcme("Desk", "310.00")
)

func tell(ctx context.Context, deployment *deployment, out io.Writer, interactive bool) error {
	s, err := newStory(ctx, deployment, out)
	if err != nil {
		return err
	}
	scenes := []func(){s.prologue, s.smallPurchase, s.largePurchase, s.secondUse, s.alteredOrder, s.twoNames, s.dailyLimit, s.mcpClient, s.stockClient}
	if interactive {
		scenes = append(scenes, s.yourApproval, s.yourDashboard)
	} else {
		scenes = append(scenes, s.revocation, s.epilogue)
	}
	for _, play := range scenes {
		s.wire.reset()
		if play(); s.err != nil {
			break
		}
	}
	return s.err
}

func (s *story) prologue() {
	s.say("A shop and a courier have APIs that know nothing of tokens. Caddy stands in front.")
	s.say("Alice signs her agent in. It may spend 50 USD at a time and 100 USD a day unasked.")
	s.signIn(s.shopURL)
	s.signIn(s.courierURL)
}

func (s *story) smallPurchase() {
	s.scene("A small purchase passes silently.")
	s.buy(widget, noPrompt, 0)

	s.scene("An eavesdropper replays that request, proof and all.")
	s.refused(s.forge(s.wire.last().request, widget), http.StatusUnauthorized, "invalid_dpop_proof", "used")
}

func (s *story) largePurchase() {
	s.scene("A larger purchase waits for Alice.")
	s.buy(chair, s.approves("50"), 1)
}

func (s *story) secondUse() {
	s.scene("The agent tries to use her approval twice, and has to ask again.")
	got, _, err := s.order(chair, func(ctx context.Context, link string) error {
		s.refused(s.wire.first().answer, http.StatusForbidden, "approval_spent", "")
		return s.denies("50")(ctx, link)
	})
	s.expect(errors.Is(err, agent.ErrDenied), "ended with 403 approval_spent and a denial, not with %d (%v)", got.status, err)
}

func (s *story) alteredOrder() {
	s.scene("An order that her limits allow is made dearer on its way.")
	approved := s.interceptOrder(cable)
	dearer := fromAcme(cable.Item, "999.00")
	s.quote("thief", "changes the total to %s", dearer.Total)
	s.refused(s.forge(approved, dearer), http.StatusForbidden, "insufficient_authorization_details", "body.total")

	s.scene("The thief keeps that unspent token, and sends it with a key of their own.")
	if s.err == nil && s.check(proveAsThief(approved)) {
		s.refused(s.forge(approved, cable), http.StatusUnauthorized, "invalid_token", "key")
	}
}

func (s *story) twoNames() {
	s.scene("Shop and courier know Alice and her agent by different names.")
	atShop, atCourier := s.lookUp(s.shopURL+"/orders/1"), s.lookUp(s.courierURL+"/parcels/1")
	s.quote("shop", "sees agent %.12s… acting for %.12s…", atShop.Agent, atShop.Person)
	s.quote("courier", "sees agent %.12s… acting for %.12s…", atCourier.Agent, atCourier.Person)
	names := []string{"", atShop.Agent, atShop.Person, atCourier.Agent, atCourier.Person}
	s.expect(len(slices.Compact(slices.Sorted(slices.Values(names)))) == len(names), "shown four different names")
}

func (s *story) dailyLimit() {
	s.scene("The daily limit ends the silence: one lamp fits in it, a second does not.")
	s.buy(lamp, noPrompt, 0)
	s.buy(lamp, s.approves("100"), 1)
}

func (s *story) revocation() {
	s.scene("Alice removes the shopping agent's device. Its next request fails.")
	s.lookUp(s.shopURL + "/orders/1")
	s.check(s.alice.Press(s.ctx, s.dashboardURL(), "Remove"))
	s.quote("Alice", "presses Remove on her dashboard")
	s.quote("agent", "looks up order 1, with the token that worked a moment ago")
	s.wire.reset()
	_, _, err := s.call(noPrompt, http.MethodGet, s.shopURL+"/orders/1", nil)
	s.refused(s.wire.first().answer, http.StatusUnauthorized, "invalid_token", "")
	s.expect(errors.Is(err, agent.ErrNotLoggedIn), "left the agent unable to get a new token (%v)", err)
	s.quote("agent", "gets no new one: %v", err)
}

func (s *story) epilogue() {
	placed := s.shop.placed()
	s.expect(slices.Equal(placed, s.allowed), "left the shop with %v, and not %v", s.allowed, placed)
	s.say("\nThe shop holds %d orders: those that Alice or her limits allowed, and no other.", len(placed))
	s.say("To be Alice yourself: ./xcaddy.sh demo --interactive. For your own API: docs/quickstart.md.")
}
