package integration

import (
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

var (
	caddyfileFence = regexp.MustCompile("(?ms)^ *```caddyfile\n(.*?)^ *```")
	secretName     = regexp.MustCompile(`\{env\.(\w+)\}`)
)

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(harness.Path(t, path))
	harness.Check(t, err)
	return string(text)
}

// documentedCaddyfiles are keyed by file and line.
func documentedCaddyfiles(t *testing.T) map[string]string {
	t.Helper()
	pages, err := fs.Glob(os.DirFS(harness.Path(t, ".")), "docs/*.md")
	harness.Check(t, err)
	found := map[string]string{}
	for _, page := range append(pages, "README.md") {
		text := readFile(t, page)
		for _, at := range caddyfileFence.FindAllStringSubmatchIndex(text, -1) {
			found[fmt.Sprintf("%s:%d", page, 1+strings.Count(text[:at[0]], "\n"))] = text[at[2]:at[3]]
		}
	}
	if len(found) == 0 {
		t.Fatal("the docs show no Caddyfile")
	}
	found["Caddyfile.example"] = readFile(t, "Caddyfile.example")
	return found
}

// Each must be whole, so that a reader can paste it. Validation provisions every
// module, but neither listens nor dials.
func TestEveryDocumentedCaddyfileLoads(t *testing.T) {
	t.Parallel()
	for name, caddyfile := range documentedCaddyfiles(t) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			secrets := harness.Env{}
			for _, match := range secretName.FindAllStringSubmatch(caddyfile, -1) {
				secrets[match[1]] = match[1] + strings.Repeat("-", 32)
			}
			c := harness.NewCaddy(t, secrets)
			if output, err := c.Run("validate", "--config", c.WriteFile("Caddyfile", caddyfile)); err != nil {
				t.Errorf("%v: %s", err, output)
			}
		})
	}
}
