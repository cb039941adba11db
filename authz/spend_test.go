package authz

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"
)

const spent = "403 approval_spent"

func TestWhichTokensShareAnApproval(t *testing.T) {
	for _, test := range []struct {
		first, second string
		shared        bool
	}{
		{`"jti":"1"`, `"jti":"1"`, true},
		{`"jti":"1"`, `"jti":"2"`, false},
		{`"jti":"1","grant_id":"g"`, `"jti":"2","grant_id":"g"`, true},
		{`"jti":"1"`, `"jti":"2","grant_id":"g","delegation":{"root_jti":"1"}`, true},
		{`"grant_id":"g","delegation":{"root_jti":"1"}`, `"grant_id":"g","delegation":{"root_jti":"2"}`, false},
		{`"iss":"a","jti":"1"`, `"iss":"b","jti":"1"`, false},
		{`"iss":"a","jti":"11"`, `"iss":"a1","jti":"1"`, false},
		{`"sub":"a"`, `"sub":"a"`, true},
		{`"sub":"a"`, `"sub":"b"`, false},
	} {
		p := guarding(t, detailOf("t"))
		token := func(claims string) Caller {
			caller := callerOf(t, `{"authorization_details":[{"type":"t"}],`+claims+`}`)
			copy(caller.Fingerprint[:], claims)
			return caller
		}
		call{}.expect(t, p, token(test.first), "", "")
		if _, err := (call{}).send(p, token(test.second)); (err != nil) != test.shared {
			t.Errorf("%s after %s: %v", test.second, test.first, err)
		}
	}
}

func TestTheFirstUnspentEntryThatFitsIsUsed(t *testing.T) {
	p := guarding(t, detailOf("t", "query.n max n"))
	caller := holding(t, `{"type":"t","n":1}`, `{"type":"t","n":5}`, `{"type":"t","n":5}`, `{"type":"t","n":9}`)
	for i, n := range []string{"2", "2", "1", "9"} {
		if receipt, err := (call{query: "n=" + n}).send(p, caller); err != nil || receipt == nil {
			t.Fatalf("use %d: %v, %v", i, receipt, err)
		}
	}
	call{query: "n=1"}.expect(t, p, caller, spent, "type t is already spent")
}

func TestRespellingOrDroppingEntriesRenewsNothing(t *testing.T) {
	p := guarding(t, detailOf("t", "query.n max n"))
	call{query: "n=5"}.expect(t, p, holding(t, `{"type":"u"}`, `{"type":"t","n":1}`, `{"type":"t","n":5}`), "", "")
	call{query: "n=5"}.expect(t, p, holding(t, `{ "n":50e-1, "type":"\u0074" }`), spent, "already spent")
}

func TestReadingAndReusableEntriesSpendNothing(t *testing.T) {
	p, caller := guarding(t, detailOf("t")), holding(t, `{"type":"t"}`)
	for _, method := range []string{"GET", "HEAD", "GET", "DELETE", "GET"} {
		call{method: method}.expect(t, p, caller, "", "")
	}
	call{method: "OPTIONS"}.expect(t, p, caller, spent, "already spent")

	p = guarding(t, detailOf("t", "reusable"))
	for range 2 {
		if receipt, err := (call{}).send(p, caller); receipt != nil || err != nil {
			t.Fatal(receipt, err)
		}
	}
}

func TestARequestSpendsAllOfItsEntriesOrNone(t *testing.T) {
	on := func(path string, details ...Detail) Rule {
		return Rule{Method: "POST", Path: path, Requirements: Requirements{Details: details}}
	}
	p := policyOf(t, on("/t", detailOf("t")), on("/u", detailOf("u")), on("/both", detailOf("t"), detailOf("u")))
	caller := holding(t, `{"type":"t"}`, `{"type":"u"}`)
	call{path: "/both"}.expect(t, p, holding(t, `{"type":"t"}`), insufficient, "type u")
	call{path: "/u"}.expect(t, p, caller, "", "")
	call{path: "/both"}.expect(t, p, caller, spent, "t or u")
	call{path: "/t"}.expect(t, p, caller, "", "")
}

func TestARefundWorksOnce(t *testing.T) {
	p, caller := guarding(t, detailOf("t")), holding(t, `{"type":"t"}`)
	receipt, err := call{}.send(p, caller)
	if err := errors.Join(err, receipt.Refund(t.Context())); err != nil {
		t.Fatal(err)
	}
	call{}.expect(t, p, caller, "", "")
	if err := errors.Join(receipt.Refund(t.Context()), (*Receipt)(nil).Refund(t.Context())); err != nil {
		t.Fatal(err)
	}
	call{}.expect(t, p, caller, spent, "already spent")
}

func TestWhatIsStoredAndForHowLong(t *testing.T) {
	const month = 30 * 24 * time.Hour
	for exp, want := range map[string]time.Time{
		fmt.Sprint(now.Unix() + 600):          now.Add(month),
		fmt.Sprint(now.Add(2 * month).Unix()): now.Add(2 * month),
		"null":                                {},
	} {
		p := guarding(t, detailOf("t"))
		receipt, err := call{}.send(p, callerOf(t, `{"iss":"i","jti":"j","exp":`+exp+`,"authorization_details":[{"type":"t"}]}`))
		if err != nil {
			t.Fatal(err)
		}
		key := receipt.keys[0]
		if got := p.ledger.(memoryLedger)[key]; !got.Equal(want) {
			t.Errorf("exp %s: kept until %v, want %v", exp, got, want)
		}
		// Databases hold keys of this form. Worked out with sha256sum.
		if got := hex.EncodeToString(key[:]); got != "0f332e982a46944c14d697de366c7fdcaa656b9465b98cb2684add5a9d195510" {
			t.Errorf("the key is now %s", got)
		}
	}
}

type brokenLedger struct{ memoryLedger }

func (brokenLedger) Spend(context.Context, [][]EntryKey, time.Time) ([]EntryKey, error) {
	return nil, errors.New("disk full")
}

func TestWithoutStorageNothingPasses(t *testing.T) {
	p := guarding(t, detailOf("t"))
	p.ledger = brokenLedger{}
	e := call{}.expect(t, p, holding(t, `{"type":"t"}`), "503 temporarily_unavailable", "spent approvals")
	if e.RetryAfter == 0 || !strings.Contains(e.Error(), "disk full") {
		t.Errorf("got %v, retry after %v", &e, e.RetryAfter)
	}
}
