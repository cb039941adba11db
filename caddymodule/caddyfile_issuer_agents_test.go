package caddymodule

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/caddy-pact/caddy-pact/issuer"
)

func TestAgentOptions(t *testing.T) {
	file := filepath.Join(t.TempDir(), "refund.json")
	if err := os.WriteFile(file, []byte("\ufeff{\r\n \"type\": \"object\" }"), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg, err := parseIssuerBlock(`
		host_policy refund {
			tier attested
			constraint amount.value max 50.10
			constraint merchant not_in Evil "Acme, Inc." "7" 007 true
			constraint amount.currency in USD
			daily_amount 100 USD
			daily_count 5
			cooldown 10s
		}
		capability refund {
			description "Refund an order"
			approval none
			fallback biometric
			scopes orders:refund
			input_schema ` + "`" + `{"required": ["order"]}` + "`" + `
			output_schema "` + file + `"
		}
		session_idle 5m
		session_max 1h`)
	if err != nil {
		t.Fatal(err)
	}
	// Caddy carries the config as encoding/json writes it.
	text, err := json.Marshal(cfg)
	var carried issuer.Config
	if err != nil || json.Unmarshal(text, &carried) != nil || carried.Validate() != nil {
		t.Fatalf("%s: %v", text, err)
	}
	for _, want := range []string{
		`{"name":"refund","description":"Refund an order","approval":"none","fallback":"biometric","scopes":["orders:refund"],` +
			`"input_schema":{"required":["order"]},"output_schema":{"type":"object"}}`,
		`{"capability":"refund","tier":"attested","constraints":[{"field":"amount.value","op":"max","value":50.10},` +
			`{"field":"merchant","op":"not_in","value":["Evil","Acme, Inc.","7","007",true]},{"field":"amount.currency","op":"in","value":["USD"]}],` +
			`"daily_amount":"100 USD","daily_count":5,`,
	} {
		if !strings.Contains(string(text), want) {
			t.Errorf("%s\nlacks %s", text, want)
		}
	}
	if carried.HostPolicies[0].Cooldown != 10e9 || carried.SessionIdle != 300e9 || carried.SessionMax != 3600e9 {
		t.Errorf("durations in %s", text)
	}
}

func TestAgentOptionMistakes(t *testing.T) {
	policy := func(line string) string { return "host_policy purchase {\n" + line + "\n}" }
	for _, c := range []struct{ lines, want, line string }{
		{"capability Refund", "snake_case", ":2"},
		{"capability a\ncapability a", "defined twice", ":1"},
		{"capability a {\napproval maybe\n}", "expected one of", ":3"},
		{"capability a {\ninput_schema `{\"type\":`\n}", "expected JSON", ":3"},
		{"capability a {\ninput_schema missing.json\n}", "or a file", ":3"},
		{"capability a {\ninput_schema `{\"type\":7}`\n}", "input_schema", ":2"},
		{"host_policy refund", "no such capability", ":2"},
		{policy("constraint amount.value below 5"), `unknown operator "below"`, ":3"},
		{policy("constraint amount.value max lots"), "unusable value", ":3"},
		{policy("constraint amount.value max 5 6"), "several values only", ":3"},
		{policy("constraint merchant not_in"), "expected FIELD OPERATOR VALUE", ":3"},
		{policy("constraint merchant not_in A,B"), "separated by spaces", ":3"},
		{policy("constraint merchant not_in `[\"A\"]`"), "separated by spaces", ":3"},
		{policy("daily_amount 100"), "AMOUNT CURRENCY", ":3"},
		{policy("daily_amount 0 USD"), "positive amount", ":3"},
		{policy("daily_amount 1,000 USD"), "positive amount", ":3"},
		{policy("daily_count 0"), "1 or more", ":3"},
		{policy("cooldown 31d"), "at most 30 days", ":3"},
		{"session_idle 1ms", "1s or more", ":1"},
	} {
		if _, err := parseIssuerBlock(c.lines); err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), "Testfile"+c.line) {
			t.Errorf("%s: got %v, want %s at line %s", c.lines, err, c.want, c.line)
		}
	}
}
