package integration

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

var (
	caddyfileFence = regexp.MustCompile("(?ms)^ *```caddyfile\n(.*?)^ *```")
	secretName     = regexp.MustCompile(`\{env\.(\w+)\}`)
	secretFile     = regexp.MustCompile(`\{file\.[^}]+\}`)
)

func readFile(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(harness.Path(t, name))
	harness.Check(t, err)
	return string(text)
}

func pages(t *testing.T) []string {
	t.Helper()
	all := []string{"README.md", "CONTRIBUTING.md"}
	for _, pattern := range []string{"docs/*.md", "docs/*/*.md"} {
		docs, err := fs.Glob(os.DirFS(harness.Path(t, ".")), pattern)
		harness.Check(t, err)
		all = append(all, docs...)
	}
	return all
}

// documentedCaddyfiles are keyed by file and line.
func documentedCaddyfiles(t *testing.T) map[string]string {
	t.Helper()
	found := map[string]string{}
	for _, page := range pages(t) {
		if strings.HasPrefix(page, "docs/guides/") {
			continue // run, not only loaded, with the files that each makes
		}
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
			c.WriteFile("openapi.yaml", shopDescription)
			caddyfile = secretFile.ReplaceAllLiteralString(caddyfile, "{file."+c.WriteFile("secret", strings.Repeat("s", 32))+"}")
			if output, err := c.Run("validate", "--config", c.WriteFile("Caddyfile", caddyfile)); err != nil {
				t.Errorf("%v: %s", err, output)
			}
		})
	}
}

var (
	pageLink = regexp.MustCompile(`\]\(([^):]*?)(?:#([\w-]+))?\)`)
	heading  = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInID  = regexp.MustCompile(`[^\w -]`)
	testName = regexp.MustCompile("`((?:Test|Fuzz)[A-Z]\\w+)`")
)

func TestLinksInTheDocsLeadSomewhere(t *testing.T) {
	t.Parallel()
	for _, page := range pages(t) {
		for _, link := range pageLink.FindAllStringSubmatch(readFile(t, page), -1) {
			target := page
			if link[1] != "" {
				target = path.Join(path.Dir(page), link[1])
			}
			if _, err := os.Stat(harness.Path(t, target)); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if link[2] != "" && !slices.ContainsFunc(heading.FindAllStringSubmatch(readFile(t, target), -1), func(h []string) bool {
				return strings.ReplaceAll(notInID.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-") == link[2]
			}) {
				t.Errorf("%s: %s has no heading %s", page, target, link[2])
			}
		}
	}
}

func TestTheTestsThatTheDocsCiteExist(t *testing.T) {
	t.Parallel()
	var source strings.Builder
	harness.Check(t, fs.WalkDir(os.DirFS(harness.Path(t, ".")), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && (entry.Name() == "node_modules" || entry.Name() == ".git") && entry.IsDir() {
			return fs.SkipDir
		}
		if strings.HasSuffix(name, "_test.go") {
			source.WriteString(readFile(t, name))
		}
		return err
	}))
	for _, page := range pages(t) {
		for _, cited := range testName.FindAllStringSubmatch(readFile(t, page), -1) {
			if !strings.Contains(source.String(), "func "+cited[1]+"(") {
				t.Errorf("%s cites %s, which does not exist", page, cited[1])
			}
		}
	}
}
