package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/internal/testkit/scripted"
)

var (
	printedLink  = regexp.MustCompile(`(?m)^ +(http://\S+)\n`)
	fencedBlock  = regexp.MustCompile("(?ms)^```(\\w+)\n(.*?)^```")
	setsVariable = regexp.MustCompile(`^(?:export )?(\w+)=`)
)

// reader follows a page of the manual by typing its own commands, with free
// ports in place of its fixed ones. The test fails if it leaves one out.
type reader struct {
	t       *testing.T
	page    string
	untyped []string
	caddy   *harness.Caddy
	env     harness.Env
	dir     string
	// auth and site are the origins of issuer and gate; api is the address behind the gate.
	auth, site, api string
}

// withAddresses replaces the addresses at which the manual has the issuer, the gate and the API.
func withAddresses(text, auth, site, api string) string {
	return strings.NewReplacer("localhost:9000", auth, "127.0.0.1:9001", site, "127.0.0.1:8080", api).Replace(text)
}

// caddyfileOfGuide is a guide's Caddyfile as [deploy] takes it.
func caddyfileOfGuide(t *testing.T, name string) string {
	t.Helper()
	caddyfile := withAddresses(caddyfileFence.FindStringSubmatch(readFile(t, "docs/guides/"+name+".md"))[1], "{$AUTH}", "{$SITE}", "{$API}")
	return strings.NewReplacer("\tdefault_bind 127.0.0.1\n", "", "http://{$", "{$").Replace(caddyfile)
}

// follow opens a page below docs. Replacements are pairs of the page's words and what stands for them here.
func follow(t *testing.T, page string, replacements ...string) *reader {
	t.Helper()
	auth, site, api := onLocalhost(harness.NewAddress(t)), harness.NewAddress(t), harness.NewAddress(t)
	r := &reader{t: t, env: harness.Env{}, auth: "http://" + auth, site: "http://" + site, api: api}
	r.page = strings.NewReplacer(replacements...).Replace(readFile(t, "docs/"+page))
	r.page = strings.ReplaceAll(withAddresses(r.page, auth, site, api), "\\\n", "")
	for _, block := range fencedBlock.FindAllStringSubmatch(r.page, -1) {
		if block[1] == "sh" {
			r.untyped = append(r.untyped, strings.Split(strings.TrimSpace(block[2]), "\n")...)
		}
	}
	t.Cleanup(func() {
		if len(r.untyped) > 0 && !t.Failed() && !t.Skipped() {
			t.Errorf("these commands of %s were not run: %q", page, r.untyped)
		}
	})

	r.caddy = harness.NewCaddy(t, r.env)
	r.dir = r.caddy.Command().Dir
	bin := filepath.Join(r.dir, "bin")
	harness.Check(t, os.Mkdir(bin, 0o700))
	harness.Check(t, os.Symlink(harness.Binary(t), filepath.Join(bin, "caddy")))
	harness.Check(t, os.Symlink(harness.Build(t, "cmd/pact-agent"), filepath.Join(bin, "pact-agent")))
	r.env["PATH"], r.env["PACT_AGENT_HOME"] = bin+string(os.PathListSeparator)+os.Getenv("PATH"), filepath.Join(r.dir, "agent")
	return r
}

// block is the page's first fenced block of this language that has these words.
func (r *reader) block(language, words string) string {
	r.t.Helper()
	for _, block := range fencedBlock.FindAllStringSubmatch(r.page, -1) {
		if block[1] == language && strings.Contains(block[2], words) {
			return block[2]
		}
	}
	r.t.Fatalf("the page has no %s block with %q", language, words)
	return ""
}

// take returns the page's first command with these words, which then counts as typed.
func (r *reader) take(words string) string {
	r.t.Helper()
	for _, block := range fencedBlock.FindAllStringSubmatch(r.page, -1) {
		for line := range strings.SplitSeq(block[2], "\n") {
			if block[1] == "sh" && strings.Contains(line, words) {
				r.untyped = slices.DeleteFunc(r.untyped, func(other string) bool { return other == line })
				return line
			}
		}
	}
	r.t.Fatalf("the page has no command with %q", words)
	return ""
}

func (r *reader) shell(script string) *process {
	r.t.Helper()
	cmd := exec.Command("sh", "-c", script)
	cmd.Dir, cmd.Env, cmd.Stdin = r.dir, r.caddy.Command().Env, strings.NewReader(password)
	return startProcess(r.t, cmd)
}

// run starts a command. The shell gives way to it, so that the test's end ends it.
func (r *reader) run(words string) *process {
	r.t.Helper()
	return r.shell("exec " + strings.TrimSuffix(r.take(words), " &"))
}

// set runs a command that sets a variable, which later commands and Caddy then have.
func (r *reader) set(words string) {
	r.t.Helper()
	line := r.take(words)
	name := setsVariable.FindStringSubmatch(line)[1]
	p := r.shell(line + `; printf %s "$` + name + `"`)
	p.wantExit(0)
	r.env[name] = p.output()
}

// listen runs a command until the test ends, and waits for it to listen at the address.
func (r *reader) listen(words, address string) {
	r.t.Helper()
	r.run(words)
	harness.Eventually(r.t, "a server at "+address, func() bool { return harness.Listens(address) })
}

// serve stands for the command that starts Caddy, which would leave it running.
func (r *reader) serve(command string) {
	r.t.Helper()
	r.take(command)
	r.caddy.WriteFile("Caddyfile", r.block("caddyfile", "pact_issuer"))
	r.caddy.Serve("Caddyfile")
}

// reload changes the running Caddyfile by pairs of old and new words.
func (r *reader) reload(changes ...string) {
	r.t.Helper()
	caddyfile := r.block("caddyfile", "pact_issuer")
	for pair := range slices.Chunk(changes, 2) {
		if !strings.Contains(caddyfile, pair[0]) {
			r.t.Fatalf("the Caddyfile has no %q", pair[0])
		}
		caddyfile = strings.Replace(caddyfile, pair[0], pair[1], 1)
	}
	r.caddy.WriteFile("Caddyfile", caddyfile)
	r.shell("exec caddy reload").wantExit(0)
}

// add runs the command that adds a person, and returns their browser.
func (r *reader) add(name string) *scripted.Browser {
	r.t.Helper()
	r.run("users add "+name).wantExit(0, "Added "+name)
	return scripted.New(name, password, nil)
}

// visitor signs in a person who has been added.
func (r *reader) visitor(name string) *harness.Visitor {
	r.t.Helper()
	v := harness.NewVisitor(r.t)
	v.Open(r.t, r.auth+"/signin").Submit(r.t, `name="password"`, "username", name, "password", password)
	return v
}

// approve answers at the link, and wants these words on its page.
func (r *reader) approve(person *scripted.Browser, link string, onPage ...string) {
	r.t.Helper()
	page, err := person.Approve(r.t.Context(), link)
	harness.Check(r.t, err)
	wantText(r.t, page, onPage...)
}

// runApproved runs a command that prints a link, and has the person approve there.
func (r *reader) runApproved(words string, person *scripted.Browser, onPage ...string) *process {
	r.t.Helper()
	p := r.run(words)
	r.approve(person, p.await(printedLink)[1], onPage...)
	return p
}
