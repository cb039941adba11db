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
	// find returns the names that a node declares. It may give a constant for its value, as [valueOf] does.
	find func(ast.Node) []string
	// samples are names that the search must find, or it has stopped working.
	samples string
}

var publicNames = []publicName{
	{"option", []string{"caddymodule"}, "*.md", optionNames, "max_stale"},
	{"flag", []string{"caddymodule"}, "commands.md", flagNames, "--keep-tokens"},
	{"flag of pact-agent", []string{"cmd/pact-agent"}, "pact-agent.md", flagNames, "--unattended"},
	{"error code", product, "errors.md", errorCodes, "approval_pending connection_required invalid_arguments interaction_required"},
	{"header", product, "*.md", literalsLike(`^Pact-[A-Z][a-z]+$`), "Pact-Outcome"},
	{"metric", product, "monitoring.md", literalsLike(`^caddy_pact_\w+[a-z]$`), "caddy_pact_cache_lookups_total"},
}

var product = []string{"agent", "authz", "caddymodule", "cmd/pact-agent", "internal", "introspect", "issuer", "narrowing", "verifier"}

func TestTheReferenceHasEveryPublicName(t *testing.T) {
	t.Parallel()
	for _, names := range publicNames {
		t.Run(names.kind, func(t *testing.T) {
			t.Parallel()
			code := codeOfReference(t, names.pages)
			declared := declaredNames(t, names)
			for sample := range strings.FieldsSeq(names.samples) {
				if declared[sample] == "" {
					t.Fatalf("the search of the source misses %s", sample)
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

// declaredNames returns each name with a file that has it.
func declaredNames(t *testing.T, names publicName) map[string]string {
	found, constants := map[string]string{}, map[string][]string{}
	inspectSource(t, names.in, func(file string, n ast.Node) {
		for _, name := range names.find(n) {
			found[name] = file
		}
		if spec, ok := n.(*ast.ValueSpec); ok {
			for i, value := range spec.Values {
				name := constantMark + spec.Names[i].Name
				constants[name] = append(constants[name], onlySnakeCase(literal(value))...)
			}
		}
	})
	declared := map[string]string{}
	for name, file := range found {
		if !strings.HasPrefix(name, constantMark) {
			declared[name] = file
		}
		for _, value := range constants[name] {
			declared[value] = file
		}
	}
	return declared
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

const constantMark = "const "

// valueOf is a literal in snake case, or the marked name of what may be a constant.
func valueOf(e ast.Expr) []string {
	if name := lastName(e); name != "" {
		return []string{constantMark + name}
	}
	return onlySnakeCase(literal(e))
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

var namesACode = regexp.MustCompile(`^[cC]ode($|[A-Z])`)

// errorCodes are constants and fields named as codes, and words that a call
// puts after a status or, joined by underscores, before a sentence.
func errorCodes(n ast.Node) (codes []string) {
	switch n := n.(type) {
	case *ast.ValueSpec:
		for i, value := range n.Values {
			if namesACode.MatchString(n.Names[i].Name) {
				codes = append(codes, valueOf(value)...)
			}
		}
	case *ast.KeyValueExpr:
		if namesACode.MatchString(lastName(n.Key)) {
			codes = append(codes, valueOf(n.Value)...)
		}
	case *ast.CallExpr:
		for i := 1; i < len(n.Args); i++ {
			if strings.HasPrefix(strings.ToLower(lastName(n.Args[i-1])), "status") && i+1 < len(n.Args) {
				codes = append(codes, valueOf(n.Args[i])...)
			}
			word := literal(n.Args[0])
			if i == 1 && (word == "" || strings.Contains(word, "_") && !strings.HasPrefix(word, "caddy_")) && strings.Contains(literal(n.Args[1]), " ") {
				codes = append(codes, valueOf(n.Args[0])...)
			}
		}
	}
	return codes
}
