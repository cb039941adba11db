package integration

import (
	"flag"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
	"github.com/caddy-pact/caddy-pact/integration/internal/standin"
	"github.com/caddy-pact/caddy-pact/internal/testkit/scripted"
)

var (
	recordRelease  = flag.String("record", "", "fill this `folder` of testdata, which holds a Caddyfile, in TestTakingOverFromARelease")
	recordBinaries = flag.String("record-with", "", "the `directory` with that release's caddy and pact-agent")
)

// The stored JSON config has these in place of free addresses. Nothing listens on them or dials them.
const storedPort, storedOutside = "65001", "127.0.0.1:65002"

// observed is what people and APIs saw under a release, and must see again.
type observed struct {
	At      time.Time `json:"at"`
	Receipt string    `json:"receipt"` // which names the person's sub
	Keys    string    `json:"keys"`
	Hosts   []string  `json:"hosts"`
}

// A folder testdata/release-COMMIT is what that release's binaries left behind. The package
// issuer/internal/gatetest does the same for every table of the database. To fill a folder:
//
//	go test ./integration -run TakingOver -record release-COMMIT -record-with /path/to/its/bin
func TestTakingOverFromARelease(t *testing.T) {
	if *recordRelease != "" {
		t.Run("recording", func(t *testing.T) { record(t, filepath.Join("testdata", *recordRelease), *recordBinaries) })
	}
	folders, err := filepath.Glob("testdata/release-*")
	if err != nil || len(folders) == 0 {
		t.Fatalf("no release is stored: %v", err)
	}
	for _, folder := range folders {
		for _, config := range []string{"Caddyfile", "caddy.json"} {
			t.Run(filepath.Base(folder)+" "+config, func(t *testing.T) {
				t.Parallel()
				takeOver(t, folder, config)
			})
		}
	}
}

func takeOver(t *testing.T, folder, config string) {
	var before observed
	harness.Check(t, json.Unmarshal([]byte(readStored(t, folder, "observed.json")), &before))
	s := newInstallation(t, harness.Build(t, "cmd/pact-agent"))
	unpack(t, filepath.Join(folder, "files.zip"), s.DataDir())
	// Whatever the date, the release stopped two hours ago: access tokens have expired, and the login has not.
	moveInTime(t, s, before.At, time.Since(before.At)-2*time.Hour)
	s.serve(config, readStored(t, folder, config))

	now := s.observe()
	if now.Receipt != before.Receipt || now.Keys != before.Keys || !slices.Equal(now.Hosts, before.Hosts) {
		t.Errorf("got %+v\nwant %+v", now, before)
	}
	wantSpent(t, s.orderUnder("spent"))
	s.orderUnder("unspent").WantStatus(t, http.StatusOK)
	s.login() // with the stored password, and as the same host
	if hosts := s.hosts(); !slices.Equal(hosts, before.Hosts) {
		t.Errorf("after a new login the hosts are %v, and were %v", hosts, before.Hosts)
	}
}

func record(t *testing.T, folder, binaries string) {
	t.Setenv("PACT_CADDY", filepath.Join(binaries, "caddy"))
	s := newInstallation(t, filepath.Join(binaries, "pact-agent"))
	s.serve("Caddyfile", readStored(t, folder, "Caddyfile"))
	add := s.Command("pact", "users", "add", "alice")
	add.Stdin = strings.NewReader(password)
	harness.Check(t, add.Run())
	s.login()
	seen, err := json.Marshal(s.observe(), jsontext.Multiline(true))
	harness.Check(t, err)
	s.orderUnder("spent").WantStatus(t, http.StatusOK)
	harness.Check(t, s.Stop())

	adapt := s.Command("adapt", "--pretty", "--config", "Caddyfile")
	adapt.Env = append(adapt.Env, "PORT="+storedPort, "OUTSIDE="+storedOutside)
	config, err := adapt.Output()
	harness.Check(t, err)
	harness.Check(t, os.WriteFile(filepath.Join(folder, "caddy.json"), config, 0o600))
	harness.Check(t, os.WriteFile(filepath.Join(folder, "observed.json"), append(seen, '\n'), 0o600))
	pack(t, filepath.Join(folder, "files.zip"), s.DataDir(), "data/caddy/pact", "agent")
}

func readStored(t *testing.T, folder, name string) string {
	return readFile(t, filepath.Join("integration", folder, name))
}

// installation is a Caddy and a pact-agent of one release, and an outside issuer.
type installation struct {
	*harness.Caddy
	t       *testing.T
	env     harness.Env
	agent   string
	outside *standin.Issuer
	proxy   *url.URL
	client  *http.Client
}

func newInstallation(t *testing.T, agent string) *installation {
	address := harness.NewAddress(t)
	s := &installation{t: t, agent: agent, outside: standin.NewIssuer("http://outside.localhost"), proxy: &url.URL{Scheme: "http", Host: address}}
	s.env = harness.Env{"PORT": fmt.Sprint(portOf(address)), "OUTSIDE": harness.NewAddress(t)}
	harness.Serve(t, s.env["OUTSIDE"], s.outside)
	s.Caddy = harness.NewCaddy(t, s.env)
	s.client = &http.Client{Timeout: harness.Patience, Transport: &http.Transport{DisableKeepAlives: true, Proxy: func(r *http.Request) (*url.URL, error) {
		if strings.HasSuffix(r.URL.Host, ".localhost") {
			return s.proxy, nil
		}
		return nil, nil // the agent's callback
	}}}
	return s
}

func (s *installation) serve(name, config string) {
	s.Serve(s.WriteFile(name, strings.NewReplacer(storedPort, s.env["PORT"], storedOutside, s.env["OUTSIDE"]).Replace(config)))
}

func (s *installation) agentHome() string { return filepath.Join(s.DataDir(), "agent") }

func (s *installation) runAgent(args ...string) *process {
	cmd := exec.Command(s.agent, args...)
	cmd.Env = []string{"PACT_AGENT_HOME=" + s.agentHome(), "HTTP_PROXY=" + s.proxy.String()}
	return startProcess(s.t, cmd)
}

func (s *installation) login() {
	login := s.runAgent("login", "http://shop.localhost")
	_, err := scripted.New("alice", password, s.client.Transport).Approve(s.t.Context(), login.await(printedLink)[1])
	harness.Check(s.t, err)
	login.wantExit(0, "Logged in")
}

// observe has the agent place an order, which its host's policy approves without the person.
func (s *installation) observe() observed {
	order := s.runAgent("call", "http://shop.localhost/orders", "--json", widgetOrder)
	order.wantExit(0)
	var metadata struct {
		Keys string `json:"jwks_uri"`
	}
	s.send(harness.Get("http://auth.localhost/.well-known/openid-configuration")).Decode(s.t, &metadata)
	var published struct {
		Keys []jsontext.Value `json:"keys"`
	}
	s.send(harness.Get(metadata.Keys)).Decode(s.t, &published)
	var keys []string
	for _, key := range published.Keys {
		harness.Check(s.t, key.Canonicalize())
		keys = append(keys, string(key))
	}
	slices.Sort(keys)
	seen := observed{At: time.Now().UTC(), Receipt: order.await(regexp.MustCompile(`ordered by \S+`))[0], Keys: strings.Join(keys, " "), Hosts: s.hosts()}
	if len(keys) == 0 || len(seen.Hosts) != 1 {
		s.t.Fatalf("got %+v, want some keys and one host", seen)
	}
	return seen
}

func (s *installation) hosts() (ids []string) {
	output, err := s.Command("pact", "hosts", "list", "alice", "--json").Output()
	harness.Check(s.t, err)
	var hosts []struct {
		ID string `json:"hostId"`
	}
	harness.Check(s.t, json.Unmarshal(output, &hosts))
	for _, host := range hosts {
		ids = append(ids, host.ID)
	}
	return ids
}

// orderUnder uses an approval of the outside issuer, which can sign it anew on any day. The proof
// is dated before Caddy's start, so it passes only if the replay folder was read as cleanly closed.
func (s *installation) orderUnder(approval string) harness.Response {
	buyer := harness.NewAgent(s.outside, standin.Claims{
		"jti": approval, "exp": time.Now().Add(24 * time.Hour).Unix(), "authorization_details": jsontext.Value(widgetPurchase),
	})
	buyer.ClockOffset = -20 * time.Second
	return s.send(buyer.Post("http://shop.localhost/orders", widgetOrder))
}

func (s *installation) send(r harness.Request) harness.Response {
	return harness.Do(s.t, s.client, r.Build(s.t))
}
