package caddymodule

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
)

func TestEveryAskOptionReachesTheJSON(t *testing.T) {
	var parsed, got, want Gate
	if err := parsed.UnmarshalCaddyfile(caddyfile.NewTestDispenser(`pact_gate {
		issuer https://login.test {
			subject_claim oid
		}
		hold 0
		allow POST /refunds {
			group staff "Sales EU"
			ask
			ask managers 2
			ask /eu/finance {
				when body.amount min 500.10
				when body.kind in a "7" true 007
				title "Refund an order"
				passkey
				expires 2h
				hide body.pin query.key
				free header.X-Version
			}
		}
	}`)); err != nil {
		t.Fatal(err)
	}
	adapted, err := json.Marshal(&parsed)
	if err != nil || caddy.StrictUnmarshalJSON(adapted, &got) != nil {
		t.Fatalf("%s: %v", adapted, err)
	}
	err = caddy.StrictUnmarshalJSON([]byte(`{
		"source": "Testfile:1", "issuers": [{"url": "https://login.test", "subject_claim": "oid"}], "hold": "0s",
		"rules": [{"method": "POST", "path": "/refunds", "source": "Testfile:6", "groups": ["staff", "Sales EU"], "asks": [{}, {"group": "managers", "count": 2}, {
			"group": "/eu/finance",
			"when": [{"request": "body.amount", "op": "min", "values": [500.10]}, {"request": "body.kind", "op": "in", "values": ["a", "7", true, "007"]}],
			"title": "Refund an order", "passkey": true, "expires": 7200, "hide": ["body.pin", "query.key"], "free": ["header.X-Version"]
		}]}]
	}`), &want)
	if err != nil || !reflect.DeepEqual(&got, &want) {
		t.Errorf("got %s (%v)", adapted, err)
	}
}

func TestAMistakeUnderAskNamesItsLine(t *testing.T) {
	for line, want := range map[string]string{
		"when args.a":          "expected: when VALUE OPERATOR CONSTANT",
		"when args.a min lots": "not a decimal",
		"when body.a eq 1":     "expected args.NAME",
		"expires 31d":          "30 days",
		"hide pin":             "not a request value",
	} {
		if _, err := parseMCPBlock("tool a {\nask {\n" + line + "\n}\n}"); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "Testfile:5") {
			t.Errorf("%q: got %v, want %q", line, err, want)
		}
	}
}

func TestAMistakenQuorumIsRefused(t *testing.T) {
	for line, want := range map[string]string{
		"ask 2": "ask GROUP [N]", `ask ""`: "ask GROUP [N]", "ask a 0": "1 or more", "ask a b": "1 or more", "ask a 21": "1 to 20", "ask a 2 b": "too many", "group": "missing argument",
	} {
		if _, err := parseMCPBlock("tool a {\n" + line + "\n}"); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "Testfile:4") {
			t.Errorf("%q: got %v, want %q", line, err, want)
		}
	}
}

// Taken for one string, such a list would exclude nothing, or never ask.
func TestAListWithCommasOrBracketsIsRefused(t *testing.T) {
	for _, form := range []string{"require args.to %s", "claim role %s", "ask {\nwhen args.to %s\n}"} {
		for test, refused := range map[string]bool{
			"not_in a,b": true, "in a, b": true, "not_in [a b]": true, `in ["a"]`: true, "prefix /a,/b": true,
			"not_in a b": false, `in "a, b" "[c]"`: false, "eq cn=a,ou=b": false,
		} {
			_, err := parseMCPBlock("tool a {\n" + fmt.Sprintf(form, test) + "\n}")
			if (err != nil) != refused || refused && !strings.Contains(err.Error(), "separated by spaces") {
				t.Errorf(form+": got %v", test, err)
			}
		}
	}
}
