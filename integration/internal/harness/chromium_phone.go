package harness

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

// Narrow makes the screen that of the smallest phones, 320 by 568 pixels.
func (c *Chromium) Narrow() *Chromium {
	c.t.Helper()
	return c.Do(chromedp.EmulateViewport(320, 568))
}

// Latency holds back every answer for that long. The request goes out at once.
func (c *Chromium) Latency(delay time.Duration) *Chromium {
	c.t.Helper()
	return call(c, network.EmulateNetworkConditionsByRule, network.EmulateNetworkConditionsByRuleParams{
		MatchedNetworkConditions: []*network.Conditions{{Latency: float64(delay.Milliseconds()), DownloadThroughput: -1, UploadThroughput: -1}},
	})
}

// Zone puts the phone in a time zone, such as Asia/Tokyo.
func (c *Chromium) Zone(name string) *Chromium {
	c.t.Helper()
	return call(c, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: name})
}

// Photograph writes a PNG of the whole page on a screen of that width.
func (c *Chromium) Photograph(file string, width int64) *Chromium {
	c.t.Helper()
	image, err := chromedp.Run(c.Do(chromedp.EmulateViewport(width, 568)).ctx, chromedp.FullScreenshot(100))
	Check(c.t, err)
	Check(c.t, os.WriteFile(file, image, 0o600))
	return c
}

// Scripts turns the pages' scripts on or off. A page that is open does not load them afterwards.
func (c *Chromium) Scripts(on bool) *Chromium {
	c.t.Helper()
	c.scriptsOff = !on
	return call(c, emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: !on})
}

// Back presses the browser's Back button. Follow it with [Chromium.Await].
func (c *Chromium) Back() *Chromium {
	c.t.Helper()
	c.Evaluate(`history.back(), ""`)
	return c
}

// Reload loads the page again, and sends its form again if it came of one.
func (c *Chromium) Reload() *Chromium {
	c.t.Helper()
	return c.Do(chromedp.Reload())
}

// DoubleTap presses a button twice, a quarter of a second apart, on a line with 600 ms
// of latency. Unless a script stops the second press, the browser drops the first answer
// with its cookies. The latency stays until [Chromium.Latency] changes it.
func (c *Chromium) DoubleTap(text string) *Chromium {
	c.t.Helper()
	c.Latency(600 * time.Millisecond).Do(chromedp.WaitVisible(pressable(text)))
	var x, y float64
	_, err := fmt.Sscan(c.Evaluate(fmt.Sprintf(`{
		const button = document.evaluate(%q, document).iterateNext();
		button.scrollIntoView({block: "center"});
		const box = button.getBoundingClientRect();
		(box.x + box.width / 2) + " " + (box.y + box.height / 2);
	}`, pressable(text))), &x, &y)
	Check(c.t, err)
	return c.Do(chromedp.MouseClickXY(x, y), chromedp.Sleep(250*time.Millisecond), chromedp.MouseClickXY(x, y))
}

// TabTo presses Tab until the focus is on the button, link or summary with this text, or
// the field of this name. It fails if the keyboard cannot get there, or the focus does not show.
func (c *Chromium) TabTo(target string) *Chromium {
	c.t.Helper()
	// Tabbing past the end leaves the page for the browser's own controls, where no focus would show.
	call(c, emulation.SetFocusEmulationEnabled, emulation.SetFocusEmulationEnabledParams{Enabled: true})
	focus := fmt.Sprintf(`{
		const e = document.activeElement;
		e.name !== %[1]q && e.textContent.trim().replace(/\s+/g, " ") !== %[1]q ? "elsewhere" : getComputedStyle(e).outlineStyle;
	}`, target)
	for range 100 {
		switch c.Evaluate(focus) {
		case "elsewhere":
			c.Keys(kb.Tab)
		case "none":
			c.t.Fatalf("the focus on %q does not show", target)
		default:
			return c
		}
	}
	c.t.Fatalf("the Tab key does not reach %q", target)
	return c
}

// Keys types wherever the focus is.
func (c *Chromium) Keys(keys string) *Chromium {
	c.t.Helper()
	return c.Do(chromedp.KeyEvent(keys))
}

// Enter is [Chromium.Press] by keyboard alone.
func (c *Chromium) Enter(text string) *Chromium {
	c.t.Helper()
	return c.TabTo(text).Keys(kb.Enter)
}

// findFaults lists what axe-core objects to, best practices included, and sideways scrolling.
const findFaults = `axe.run({rules: {"target-size": {enabled: true}}}).then(({violations}) => {
	const faults = violations.flatMap((v) => v.nodes.map((n) => v.id + ": " + n.html + "\n" + n.failureSummary));
	const {scrollWidth, clientWidth} = document.documentElement;
	if (scrollWidth > clientWidth) faults.push("the page is " + scrollWidth + " px wide on a screen of " + clientWidth);
	return faults.join("\n");
})`

// Inspect fails the test if, at 320 px in light or dark, axe-core finds a violation on the
// open page or it scrolls sideways. If PACT_SCREENSHOTS names a directory, it leaves
// NAME-light.png and NAME-dark.png there. The screen stays narrow.
func (c *Chromium) Inspect(name string) *Chromium {
	c.t.Helper()
	axe, err := os.ReadFile(Path(c.t, peersDir+"/node_modules/axe-core/axe.min.js"))
	if err != nil {
		c.t.Skipf("needs the npm packages: run `npm ci --prefix %s`", peersDir)
	}
	defer c.Scripts(!c.scriptsOff)
	c.Narrow().Scripts(true).Evaluate(string(axe) + `;""`)
	for _, scheme := range []string{"dark", "light"} {
		call(c, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}})
		if faults := c.Evaluate(findFaults); faults != "" {
			c.t.Errorf("%s, %s:\n%s", name, scheme, faults)
		}
		if dir := os.Getenv("PACT_SCREENSHOTS"); dir != "" {
			Check(c.t, os.MkdirAll(dir, 0o700))
			c.Photograph(filepath.Join(dir, name+"-"+scheme+".png"), 320)
		}
	}
	return c
}

// ManifestFaults is what keeps the open page from being a standalone web app, as Chromium reads its manifest.
func (c *Chromium) ManifestFaults() (faults string) {
	c.t.Helper()
	read, err := chromedp.Call(c.ctx, page.GetAppManifest, page.GetAppManifestParams{})
	Check(c.t, err)
	for _, fault := range read.Errors {
		faults += fault.Message + "\n"
	}
	if read.Manifest == nil || !strings.Contains(strings.ToLower(read.Manifest.Display), "standalone") {
		faults += "the page is not standalone"
	}
	return faults
}
