package integration

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
)

const approveButton = `document.querySelector("button[value=approve]")`

func TestBiometricApprovalInChromium(t *testing.T) {
	t.Parallel()
	a := newDelegate(t)
	browser := a.browser
	buy := func(details string) string {
		return a.ask(t, "scope", "openid purchase", "authorization_details", details)
	}
	id, cheaper := buy(widgetPurchase), buy(strings.Replace(widgetPurchase, "29.99", "0.99", 1))
	wantRefused := func(id, reason string) {
		t.Helper()
		browser.Press("Approve").Await(reason)
		if !a.unanswered(t, id) {
			t.Fatalf("the request was decided although the page said %q", reason)
		}
	}

	// A fresh sign-in by password, and a form that has the password in place of a passkey's answer.
	browser.Open(a.env["AUTH"] + "/signin?fresh=1").Evaluate(`document.querySelector("[name=username]").value = "alice"`)
	browser.Type("password", password).Press("Sign in").Await("Signed in as alice")
	browser.Open(a.page(id)).Await("29.99").Evaluate(fmt.Sprintf(`{
		delete %[1]s.dataset.passkey;
		%[1]s.form.append(Object.assign(document.createElement("input"), {type: "hidden", name: "password", value: %[2]q}));
		"" }`, approveButton, password))
	wantRefused(id, "No passkey answered")

	challenge := browser.Open(a.page(cheaper)).Evaluate(approveButton + `.dataset.passkey`)
	browser.Open(a.page(id)).Evaluate(fmt.Sprintf(`%s.dataset.passkey = %q`, approveButton, challenge))
	wantRefused(id, "made for something else")

	browser.Open(a.page(id)).Press("Approve").Await("can go ahead")
	buyer, orders := a.exchange(t, a.redeem(t, id), "resource", a.env["SITE"]), a.env["SITE"]+"/orders"
	buyer.Post(orders, strings.Replace(widgetOrder, "29.99", "299.90", 1)).Send(t).WantRefusal(t, http.StatusForbidden, "insufficient_authorization_details")
	buyer.Post(orders, widgetOrder).Send(t).WantOK(t)
	wantSpent(t, buyer.Post(orders, widgetOrder).Send(t))
	if order := a.api.TakeOne(t); order.Body != widgetOrder || order.Header.Get("Pact-Actor") == "" {
		t.Errorf("the API got %+v", order)
	}

	// With user verification off the browser refuses, and the issuer does if the browser is told not to mind.
	// This comes last, since failed verifications lock an authenticator.
	browser.SetUserVerified(false)
	browser.Open(a.page(cheaper))
	wantRefused(cheaper, "The passkey was cancelled")
	browser.Evaluate(approveButton + `.dataset.passkey = ` + approveButton + `.dataset.passkey.replace('"required"', '"discouraged"')`)
	wantRefused(cheaper, "did not check that it is you")
}

// phone is Chromium's service worker, subscribed at a push service on loopback.
// Chromium subscribes only at its vendor's, so the test stands in for that call,
// for the push client that decrypts, and for the finger on a notification.
type phone struct {
	*harness.Worker
	service *harness.Upstream
	keys    standin.PushKeys
}

func (a *delegate) subscribe(t *testing.T) *phone {
	t.Helper()
	p := &phone{service: harness.NewUpstream(t), keys: standin.NewPushKeys()}
	a.browser.AllowNotifications(a.env["AUTH"])
	a.browser.Open(a.env["AUTH"] + "/account/notifications").Evaluate(
		`PushManager.prototype.subscribe = async () => ({ toJSON: () => (` + p.keys.Subscription("http://"+p.service.Address+"/phone") + `) }); ""`)
	a.browser.Press("Notify me in this browser").Await("On since")
	p.Worker = a.browser.Worker(a.env["AUTH"])
	return p
}

// receive passes the next message on, and returns the notification's title, body and buttons.
func (p *phone) receive(t *testing.T, page string) string {
	t.Helper()
	var arrived []harness.Delivery
	harness.Eventually(t, "a push message", func() bool { arrived = p.service.Take(); return len(arrived) > 0 })
	message, err := p.keys.Decrypt([]byte(arrived[0].Body))
	harness.Check(t, err)
	// Listing notifications while one is on its way makes Chromium forget it.
	p.Evaluate(`self.showing = new Promise((resolve) => {
		registration.showNotification = (...args) => {
			const work = ServiceWorkerRegistration.prototype.showNotification.apply(registration, args);
			resolve(work);
			return work;
		};
	}); ""`)
	p.Push(message)
	return p.Evaluate(fmt.Sprintf(`showing.then(() => registration.getNotifications({tag: %q})).then(([n]) => {
		self.shown = n;
		return [n.title, n.body, ...n.actions.map((a) => "[" + a.title + "]")].join("\n");
	})`, page))
}

// press acts on the last notification, and returns the page that the worker opens, if any.
func (p *phone) press(action string) string {
	return p.Evaluate(fmt.Sprintf(`new Promise((resolve) => {
		let opened = "";
		clients.openWindow = (url) => { opened = url; };
		const click = new NotificationEvent("notificationclick", {notification: shown, action: %q});
		click.waitUntil = (work) => resolve(work.then(() => opened));
		dispatchEvent(click);
	})`, action))
}

func TestNotificationsInChromium(t *testing.T) {
	t.Parallel()
	a := newDelegate(t)
	p := a.subscribe(t)
	ask := func(want string, pairs ...string) string {
		t.Helper()
		id := a.ask(t, pairs...)
		if shown := p.receive(t, a.page(id)); shown != "Unverified agent · assistant asks\n"+want {
			t.Fatalf("the notification says %q, want %q", shown, want)
		}
		return id
	}
	wantOpens := func(action, want string) {
		t.Helper()
		if opened := p.press(action); opened != want {
			t.Errorf("%q opened %q, want %q", action, opened, want)
		}
	}
	const withButtons = "See orders\nIt can be used at courier, shop\nIt says: “For your errand”\n[Approve]\n[Deny]"

	id := ask(withButtons, "scope", "openid orders:read")
	wantOpens("", a.page(id))
	wantOpens("approve", "")
	a.exchange(t, a.redeem(t, id), "audience", "shop").Get(a.env["SITE"] + "/orders/1").Send(t).WantOK(t)

	id = ask(withButtons, "scope", "openid orders:read")
	wantOpens("deny", "")
	wantOpens("approve", a.page(id)+"?late") // too late, as the page explains
	a.poll(t, id).WantRefusal(t, http.StatusBadRequest, "access_denied", "denied")

	id = ask("Buy something for you · 29.99 USD · item: Widget\nIt can be used at courier, shop\nIt says: “For your errand”\n[Open to approve]", "scope", "openid", "authorization_details", widgetPurchase)
	wantOpens("open", a.page(id))
	wantOpens("approve", a.page(id))
	if !a.unanswered(t, id) {
		t.Error("a biometric request was decided from its notification")
	}
}

func TestASeparateGateSeesAnAgentStopped(t *testing.T) {
	t.Parallel()
	a := newDelegate(t)
	gate := func(site, resource string) string {
		return site + ` {
			pact_gate {
				issuer {$AUTH} {
					introspect ` + resource + ` {env.SECRET} {
						max_stale 1s
					}
				}
				audience ` + resource + `
				allow GET /orders/:id {
					agent required
					scope orders:read
				}
			}` + proxyToAPI + "}\n"
	}
	remote := deploy(t, gate("{$SHOP}", "shop")+gate("{$COURIER}", "courier"), harness.Env{"AUTH": a.env["AUTH"], "SECRET": a.env["SECRET"]})
	id := a.ask(t, "scope", "openid orders:read")
	a.browser.Open(a.page(id)).Press("Approve").Await("can go ahead")
	approval := a.redeem(t, id)
	atShop, atCourier, order := a.exchange(t, approval, "audience", "shop"), a.exchange(t, approval, "audience", "courier"), remote.env["SHOP"]+"/orders/1"

	atShop.Get(order).Send(t).WantOK(t)
	firstParty := remote.api.TakeOne(t).Header
	atCourier.Get(remote.env["COURIER"]+"/orders/1").With("Pact-Username", "bob").Send(t).WantOK(t)
	thirdParty := remote.api.TakeOne(t).Header
	atShop.Get(a.env["SITE"] + "/orders/1").Send(t).WantOK(t)
	embedded := a.api.TakeOne(t).Header
	wantHeader(t, firstParty, "Pact-Username", "alice")
	wantHeader(t, embedded, "Pact-Username", "alice")
	wantHeader(t, thirdParty, "Pact-Username", "")
	for _, name := range []string{"Pact-Subject", "Pact-Actor"} {
		wantHeader(t, embedded, name, firstParty.Get(name))
		if firstParty.Get(name) == thirdParty.Get(name) {
			t.Errorf("both APIs got %s %q", name, firstParty.Get(name))
		}
	}

	a.browser.Open(a.env["AUTH"] + "/dashboard").Press("Stop Shopper").Await("The agent is stopped")
	atShop.Get(a.env["SITE"]+"/orders/1").Send(t).WantRefusal(t, http.StatusUnauthorized, "invalid_token")
	harness.Eventually(t, "the other gate to ask again", func() bool { return atShop.Get(order).Send(t).Status != http.StatusOK })
	remote.api.Take()
	atShop.Get(order).Send(t).WantRefusal(t, http.StatusUnauthorized, "invalid_token", "active")
	remote.api.WantNothing(t)
}
