package harness

import (
	"context"
	"strings"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/serviceworker"
	"github.com/chromedp/cdproto/target"
	"github.com/chromedp/chromedp"
)

// AllowNotifications grants an origin the permission that it would ask for.
func (c *Chromium) AllowNotifications(origin string) {
	c.t.Helper()
	_, err := chromedp.CallBrowser(c.ctx, browser.SetPermission, browser.SetPermissionParams{
		Permission: &browser.PermissionDescriptor{Name: "notifications"}, Setting: browser.PermissionSettingGranted, Origin: origin,
	})
	Check(c.t, err)
}

// Worker is a running service worker.
type Worker struct {
	browser *Chromium
	ctx     context.Context
	push    serviceworker.DeliverPushMessageParams
}

// Worker attaches to the one service worker that origin has registered.
func (c *Chromium) Worker(origin string) *Worker {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.ctx, Patience)
	defer cancel()
	registered, err := chromedp.Run(ctx, chromedp.WaitEvent(serviceworker.WorkerRegistrationUpdated,
		func(e serviceworker.EventWorkerRegistrationUpdated) bool { return len(e.Registrations) > 0 },
		chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
			_, err := chromedp.Call(ctx, serviceworker.Enable, cdp.Empty{})
			return err
		})))
	Check(c.t, err)
	var id target.ID
	Eventually(c.t, "the service worker to run", func() bool {
		targets, err := chromedp.Targets(ctx)
		Check(c.t, err)
		for _, info := range targets {
			if info.Type == "service_worker" && strings.HasPrefix(info.URL, origin) {
				id = info.TargetID
			}
		}
		return id != ""
	})
	attached, detach := chromedp.NewContext(c.ctx, chromedp.WithTargetID(id), chromedp.WithDetachOnCancel())
	c.t.Cleanup(detach)
	Check(c.t, chromedp.Do(attached))
	return &Worker{c, attached, serviceworker.DeliverPushMessageParams{Origin: origin, RegistrationID: registered.Registrations[0].RegistrationID}}
}

// Push hands the worker a decrypted message, as the browser's push client would.
func (w *Worker) Push(message string) {
	w.browser.t.Helper()
	w.push.Data = message
	call(w.browser, serviceworker.DeliverPushMessage, w.push)
}

// Evaluate is [Chromium.Evaluate] inside the worker.
func (w *Worker) Evaluate(script string) string {
	w.browser.t.Helper()
	return evaluate(w.ctx, w.browser.t, script)
}
