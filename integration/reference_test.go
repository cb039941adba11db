package integration

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

// A publicName is a kind of name that users meet, and so must be able to look up.
type publicName struct {
	kind string
	// in are the directories whose source declares such names.
	in []string
	// pages is a pattern for the pages that must have each, in code spans or blocks.
	pages string
	find  func(ast.Node) []string
	// samples are names that the search must find, or it has stopped working.
	samples []string
}

var product = []string{"agent", "authz", "caddymodule", "cmd/pact-agent", "internal", "introspect", "issuer", "narrowing", "verifier"}

func TestTheReferenceHasEveryPublicName(t *testing.T) {
	t.Parallel()
	for _, names := range []publicName{
		{"option", []string{"caddymodule"}, "*.md", optionNames, []string{"max_stale"}},
		{"flag", []string{"caddymodule"}, "commands.md", flagNames, []string{"--keep-tokens"}},
		{"flag of pact-agent", []string{"cmd/pact-agent"}, "pact-agent.md", flagNames, []string{"--unattended"}},
		{"error code", product, "errors.md", constantsOfProduct(t).errorCodes, documentedCodes(t)},
		{"header", product, "*.md", literalsLike(`^Pact-[A-Z][a-z]+$`), []string{"Pact-Outcome"}},
		{"metric", product, "monitoring.md", literalsLike(`^caddy_pact_\w+[a-z]$`), []string{"caddy_pact_cache_lookups_total"}},
	} {
		t.Run(names.kind, func(t *testing.T) {
			t.Parallel()
			code := codeOfReference(t, names.pages)
			declared := map[string]string{}
			inspectSource(t, names.in, func(file string, n ast.Node) {
				for _, name := range names.find(n) {
					declared[name] = file
				}
			})
			for _, sample := range names.samples {
				if declared[sample] == "" {
					t.Errorf("the search of the source misses %s", sample)
				}
			}
			for name, file := range declared {
				if !regexp.MustCompile(`(^|[^\w-])` + regexp.QuoteMeta(name) + `($|[^\w-])`).MatchString(code) {
					t.Errorf("docs/reference/%s lacks %s, of %s", names.pages, name, file)
				}
			}
		})
	}
}

var errorRow = regexp.MustCompile("(?m)^\\|(?: [\\d, ]+\\|)? `([^|]+)` \\| [^|]+\\|$")

// documentedCodes are those in the reference's tables. The search must find them all, or it could miss a new one.
func documentedCodes(t *testing.T) (codes []string) {
	for _, row := range errorRow.FindAllStringSubmatch(readFile(t, "docs/reference/errors.md"), -1) {
		if row[1] != "error" {
			codes = append(codes, strings.Split(row[1], "`, `")...)
		}
	}
	if !slices.Contains(codes, "connection_required") || !slices.Contains(codes, "slow_down") {
		t.Fatalf("the tables were read as %q", codes)
	}
	return codes
}

var codeSpan = regexp.MustCompile("(?s)```.*?```|`[^`]+`")

func codeOfReference(t *testing.T, pattern string) string {
	t.Helper()
	pages, err := fs.Glob(os.DirFS(harness.Path(t, ".")), "docs/reference/"+pattern)
	harness.Check(t, err)
	var spans []string
	for _, page := range pages {
		spans = append(spans, codeSpan.FindAllString(readFile(t, page), -1)...)
	}
	return strings.Join(spans, "\n")
}

// inspectSource visits each node of the Go files below dirs, but for tests and their kits.
func inspectSource(t *testing.T, dirs []string, visit func(file string, n ast.Node)) {
	t.Helper()
	for _, dir := range dirs {
		harness.Check(t, fs.WalkDir(os.DirFS(harness.Path(t, ".")), dir, func(name string, entry fs.DirEntry, err error) error {
			switch {
			case err != nil:
				return err
			case entry.IsDir() && strings.Contains(entry.Name(), "test"):
				return fs.SkipDir
			case path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go"):
				return nil
			}
			file, err := parser.ParseFile(token.NewFileSet(), name, readFile(t, name), parser.SkipObjectResolution)
			if err == nil {
				ast.Inspect(file, func(n ast.Node) bool { visit(name, n); return true })
			}
			return err
		}))
	}
}

// literal is the value of a string literal, and otherwise empty.
func literal(n ast.Node) string {
	if lit, ok := n.(*ast.BasicLit); ok && lit.Kind == token.STRING {
		text, _ := strconv.Unquote(lit.Value)
		return text
	}
	return ""
}

// lastName is x of x and of pkg.x.
func lastName(e ast.Expr) string {
	switch e := e.(type) {
	case *ast.Ident:
		return e.Name
	case *ast.SelectorExpr:
		return e.Sel.Name
	}
	return ""
}

var snakeCase = regexp.MustCompile(`^[a-z]+(_[a-z]+)*$`)

func onlySnakeCase(names ...string) []string {
	return slices.DeleteFunc(names, func(name string) bool { return !snakeCase.MatchString(name) })
}

func literalsLike(pattern string) func(ast.Node) []string {
	like := regexp.MustCompile(pattern)
	return func(n ast.Node) []string { return like.FindAllString(literal(n), 1) }
}

// optionNames are the keys of an options{…}, and those that are added to the known ones.
func optionNames(n ast.Node) (names []string) {
	switch n := n.(type) {
	case *ast.CompositeLit:
		for _, element := range n.Elts {
			if pair, ok := element.(*ast.KeyValueExpr); ok && lastName(n.Type) == "options" {
				names = append(names, literal(pair.Key))
			}
		}
	case *ast.AssignStmt:
		if index, ok := n.Lhs[0].(*ast.IndexExpr); ok && lastName(index.X) == "known" {
			names = append(names, literal(index.Index))
		}
	}
	return onlySnakeCase(names...)
}

var declaresFlag = regexp.MustCompile(`^(Bool|String|StringArray|StringSlice|Int|Duration|Func|Text|)(Var)?P?$`)

func flagNames(n ast.Node) []string {
	call, ok := n.(*ast.CallExpr)
	if !ok || len(call.Args) < 3 || lastName(call.Fun) == "" || !declaresFlag.MatchString(lastName(call.Fun)) {
		return nil
	}
	for _, arg := range call.Args[:2] {
		if name := literal(arg); len(name) > 1 {
			return []string{"--" + name}
		}
	}
	return nil
}

// constants are the strings that each name is declared as, in any package.
type constants map[string][]string

func constantsOfProduct(t *testing.T) constants {
	all := constants{}
	inspectSource(t, product, func(_ string, n ast.Node) {
		if spec, ok := n.(*ast.ValueSpec); ok {
			for i, value := range spec.Values {
				all[spec.Names[i].Name] = append(all[spec.Names[i].Name], literal(value))
			}
		}
	})
	return all
}

// words are the strings in snake case that a literal or a name may stand for.
func (c constants) words(e ast.Expr) []string {
	return onlySnakeCase(append([]string{literal(e)}, c[lastName(e)]...)...)
}

var namesACode = regexp.MustCompile(`^[cC]ode($|[A-Z])`)

// errorCodes are the values and defaults of whatever is named as a code, and words that
// a call puts after a status or, joined by underscores, before a sentence.
func (c constants) errorCodes(n ast.Node) (codes []string) {
	named := func(name, value ast.Expr) {
		if namesACode.MatchString(lastName(name)) {
			codes = append(codes, c.words(value)...)
		}
	}
	switch n := n.(type) {
	case *ast.ValueSpec:
		for i, value := range n.Values {
			named(n.Names[i], value)
		}
	case *ast.AssignStmt:
		for i, value := range n.Rhs {
			named(n.Lhs[i], value)
		}
	case *ast.KeyValueExpr:
		named(n.Key, n.Value)
	case *ast.CallExpr:
		if lastName(n.Fun) == "Or" && len(n.Args) == 2 {
			named(n.Args[0], n.Args[1])
		}
		for i := 1; i+1 < len(n.Args); i++ {
			if strings.HasPrefix(strings.ToLower(lastName(n.Args[i-1])), "status") {
				codes = append(codes, c.words(n.Args[i])...)
			}
		}
		if len(n.Args) > 1 && strings.Contains(literal(n.Args[1]), " ") {
			codes = append(codes, slices.DeleteFunc(c.words(n.Args[0]), func(word string) bool {
				return !strings.Contains(word, "_") || strings.HasPrefix(word, "caddy_")
			})...)
		}
	}
	return codes
}
