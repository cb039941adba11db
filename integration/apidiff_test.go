package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/integration/internal/harness"
)

// Each file of this module starts with a line that names it.
const sampleModule = `
-- go.mod
module example.test/m
go 1.26
-- issuer/issuer.go
package issuer
import "example.test/m/internal/clients"
type Client = clients.Config
type Storage struct{ DB *clients.Database; Replay clients.Store }
const Limit = 3
func New(Client) error { return nil }
-- internal/clients/clients.go
package clients
import "time"
type Config struct { ID string; Terms; hidden int }
type Terms struct{ Lifetime time.Duration }
type Database struct{}
func (*Database) Begin() Tx { return Tx{} }
type Tx struct{}
func (Tx) Commit() {}
type Store interface{ Use() }
func Unreachable() {}
`

func writeModule(t *testing.T, module string) string {
	t.Helper()
	dir := t.TempDir()
	for _, file := range strings.Split(module, "\n-- ")[1:] {
		name, content, _ := strings.Cut(file, "\n")
		path := filepath.Join(dir, name)
		harness.Check(t, os.MkdirAll(filepath.Dir(path), 0o700))
		harness.Check(t, os.WriteFile(path, []byte(content+"\n"), 0o600))
	}
	return dir
}

func TestOnlyWhatAProgramCanNoticeIsABreak(t *testing.T) {
	t.Parallel()
	apidiff, released := harness.Build(t, "integration/apidiff"), filepath.Join(t.TempDir(), "released.api")
	api, err := exec.Command(apidiff, writeModule(t, sampleModule)).Output()
	harness.Check(t, err)
	harness.Check(t, os.WriteFile(released, api, 0o600))
	for name, c := range map[string]struct {
		edits []string
		want  string
	}{
		"a move and renames":               {[]string{"clients", "registry", "Config", "Settings", "Database", "Pool", "Tx", "Change"}, ""},
		"what cannot be reached":           {[]string{"Unreachable", "Other", "hidden int", ""}, ""},
		"a new field":                      {[]string{"ID string", "ID, Name string"}, ""},
		"an aliased type's field":          {[]string{"ID string;", ""}, "ID: removed"},
		"the same, after a move":           {[]string{"clients", "registry", "ID string;", ""}, "ID: removed"},
		"a field's type":                   {[]string{"ID string", "ID int"}, "ID: changed"},
		"a promoted field":                 {[]string{"Lifetime", "Life"}, "Lifetime: removed"},
		"an embedded type's name":          {[]string{"Terms", "Rules"}, "Terms: removed"},
		"a field's method":                 {[]string{"Begin", "Start"}, "Begin: removed"},
		"a method two types away":          {[]string{"Commit", "commit"}, "Commit: removed"},
		"a further method to implement":    {[]string{"Use()", "Use(); Close()"}, "Close: added"},
		"a type that stops being compared": {[]string{"hidden int", "hidden []int"}, "comparable"},
		"a function":                       {[]string{"New(Client)", "New(*Client)"}, "Issuer_New: changed"},
		"a constant":                       {[]string{"= 3", "= 4"}, "Issuer_Limit: value changed"},
		"a package":                        {[]string{"issuer/issuer.go", "other/issuer.go"}, "Issuer_New: removed"},
	} {
		t.Run(name, func(t *testing.T) {
			compared := startProcess(t, exec.Command(apidiff, writeModule(t, strings.NewReplacer(c.edits...).Replace(sampleModule)), released))
			if c.want == "" {
				compared.wantExit(0)
			} else {
				compared.wantExit(1, "these changes break", c.want)
			}
		})
	}
}
