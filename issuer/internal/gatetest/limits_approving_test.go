package gatetest

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/issuer/internal/issuertest"
)

const basket = `[{"type":"purchase","payee":{"iban":"DE89","a.b":"x"},"items":[{"sku":"book","quantity":1}],"gift":false,"memo":"","amount":{"value":"20","currency":"USD","tip":"1"}}]`

func TestAStandingGrantHoldsEveryFieldButTheAmount(t *testing.T) {
	w := startLimits(t, embedded, policies())
	held := []string{"payee › iban only “DE89”", "items › 1 › sku only “book”", "gift only “false”", "amount › tip only “1”", "Other details none", "Where only at shop"}
	w.allowTheLike("purchase", basket, "count", "9", "daily", "900").Expect(http.StatusOK, held...).Submit("Allow")
	w.dashboard(held...)
	w.isAsked("purchase", strings.Replace(basket, "DE89", "GB33", 1), "The payee.iban is not one")
	for _, change := range [][2]string{
		{`"book"`, `"gift card"`}, {`:1}`, `:2}`}, {`:1}`, `:"1"}`}, {`false`, `true`}, {`""`, `"pay GB33"`}, {`"tip":"1"`, `"tip":"99"`},
		{`:1}]`, `:1},{"sku":"gift card"}]`}, {`:1}]`, `:1},{"sku":"book","quantity":1}]`},
		{`"gift"`, `"ship_to":"elsewhere","gift"`}, {`"iban"`, `"bic":"X","iban"`}, {`"gift"`, `"extra":{},"gift"`},
		{`"gift":false,`, ``}, {`"a.b":"x"`, `"a":{"b":"x"}`},
		{`[{"sku":"book","quantity":1}]`, `{"0":{"sku":"book","quantity":1}}`},
	} {
		w.isAsked("purchase", strings.Replace(basket, change[0], change[1], 1), "")
	}
	w.silently("purchase", strings.NewReplacer(`"20"`, `"19.99"`, `"sku":"book","quantity":1`, `"quantity":1.0,"sku":"book"`).Replace(basket))
}

func TestAFieldThatIsLeftOpenIsNamed(t *testing.T) {
	w := startLimits(t, embedded, policies())
	form := w.page(w.ask("purchase", basket)).Submit("decision=approve").Form("Review", "count", "9", "daily", "900")
	form.Values["same"] = slices.DeleteFunc(form.Values["same"], func(id string) bool { return strings.HasSuffix(id, "sku") })
	w.alice.Open(form.Action+"?"+form.Encode()).Expect(http.StatusOK, "items › 1 › sku any", "quantity only “1”").Submit("Allow")
	w.dashboard("items › 1 › sku any")
	w.silently("purchase", strings.Replace(basket, `"book"`, `"pen"`, 1))
	w.isAsked("purchase", strings.Replace(basket, `"book"`, `["pen","gift card"]`, 1), "not those of the request")
	w.isAsked("purchase", strings.Replace(basket, "DE89", "GB33", 1), "payee.iban")
}

func TestAStandingGrantHoldsItsAPI(t *testing.T) {
	w := startLimits(t, embedded, policies())
	widget := issuertest.Purchase("20")
	w.allowTheLike("purchase", widget, "count", "9", "daily", "900").Expect(http.StatusOK, "Where only at shop").Submit("Allow")
	for _, audience := range []string{"bank", "assistant"} {
		w.page(w.agent.Ask("scope", "openid purchase", "authorization_details", widget, "audience", audience).AuthReqID()).
			Expect(http.StatusOK, "asks for your approval", "for use at shop only")
	}
	first := w.agent.Poll(w.ask("purchase", widget)).Tokens().AccessToken
	w.exchange(first, "bank").Refused(http.StatusBadRequest, "invalid_target", "for shop alone")
	w.exchange(w.exchange(first, "assistant").Tokens().AccessToken, "bank").Refused(http.StatusBadRequest, "invalid_target", "for shop alone")
	w.order(w.exchange(first, "shop").Tokens().AccessToken, "20").Want(http.StatusOK)
}

func TestAStandingGrantStoredWithoutItsRequestSaysWhatIsOpen(t *testing.T) {
	w := startLimits(t, embedded, policies())
	w.allowTheLike("purchase", basket).Submit("Allow")
	w.Exec(`UPDATE agent_grants SET terms = '{"constraints":[{"field":"merchant","op":"eq","value":"Acme"}],"daily_count":5}'`)
	w.dashboard("merchant only “Acme” Other details any Where any API")
	w.order(w.silently("purchase", issuertest.Purchase("20")), "20").Want(http.StatusOK)
	w.isAsked("purchase", basket, "merchant")
}

func TestUntickingThePurchaseRefusesIt(t *testing.T) {
	const scopes = "orders:read purchase"
	dear := issuertest.Purchase("70")
	for name, approve := range map[string]func(w *limitsWorld, ticked []string) string{
		"approval page": func(w *limitsWorld, ticked []string) string {
			id := w.ask(scopes, dear)
			form := w.page(id).Form("decision=approve")
			form.Values["scope"] = ticked
			if shown := count(form.Submit(), "70.00 USD") > 0; shown != slices.Contains(ticked, "purchase") {
				w.T.Errorf("with %q ticked, the page lists the purchase as approved: %t", ticked, shown)
			}
			return w.redeem(id)
		},
		"consent page": func(w *limitsWorld, ticked []string) string {
			request := w.agent.Host.Client.Push("scope", "openid "+scopes, "authorization_details", dear, "resource", w.shop.URL)
			form := w.alice.Open(request.URL).Form("decision=approve")
			form.Values["scope"] = ticked
			return request.Redeem(form.Submit().Code()).Tokens().AccessToken
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := startLimits(t, embedded)
			token := approve(w, []string{"orders:read"})
			w.get(token, "/orders").Want(http.StatusOK)
			w.order(token, "70").Refused(http.StatusForbidden, "insufficient_authorization_details", "")
			w.order(approve(w, []string{"purchase"}), "70").Want(http.StatusOK)
		})
	}
}
