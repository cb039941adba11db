package gatetest

import (
	"errors"
	"testing"
)

// boundPurchase is the detail of a rule that takes an [order].
const boundPurchase = `{"type": "purchase", "bindings": [
	{"request": "body.total", "op": "max", "field": "amount.value"}, {"request": "body.currency", "op": "eq", "field": "amount.currency"},
	{"request": "body.merchant", "op": "eq", "field": "merchant"}, {"request": "body.item", "op": "eq", "field": "item"}]}`

func order(total string) string {
	return `{"merchant":"Acme","item":"Widget","currency":"USD","total":"` + total + `"}`
}

var errDown = errors.New("the API is down")

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
