package prompt

import (
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caddy-pact/caddy-pact/internal/jsonvalue"
)

// detailView is an entry of authorization_details, with nothing left out.
type detailView struct {
	Action           string
	Amount, Currency string
	Facts            []fact
}

type fact struct{ Name, Value string }

func (p *Prompts) describe(details []jsontext.Value) ([]detailView, error) {
	views := make([]detailView, len(details))
	for i, raw := range details {
		entry, err := jsonvalue.Parse(raw)
		if err != nil {
			return nil, err
		}
		action := entry.DetailType()
		if known := p.cfg.Capabilities.Get(action); known != nil {
			action = known.Description
		}
		views[i] = describeEntry(action, entry)
	}
	return views, nil
}

func describeEntry(action string, entry *jsonvalue.Value) detailView {
	view := detailView{Action: action}
	shown := []*jsonvalue.Value{entry.Member("type")}
	value, currency := entry.Member("amount").Member("value"), entry.Member("amount").Member("currency")
	if _, err := value.Decimal(); err == nil {
		view.Amount, shown = leafText(value), append(shown, value)
		if currency != nil && currency.Kind == jsonvalue.String {
			view.Currency, shown = currency.Text, append(shown, currency)
		}
	}
	view.Facts = facts(nil, entry, shown)
	return view
}

// facts lists every leaf under v but those that are shown elsewhere.
func facts(path []string, v *jsonvalue.Value, shown []*jsonvalue.Value) (list []fact) {
	if slices.Contains(shown, v) {
		return nil
	}
	if len(v.Children) == 0 {
		return []fact{{strings.Join(path, " › "), leafText(v)}}
	}
	for i, child := range v.Children {
		step := child.Name
		if v.Kind == jsonvalue.Array {
			step = strconv.Itoa(i + 1)
		}
		list = append(list, facts(append(slices.Clip(path), step), child, shown)...)
	}
	return list
}

func leafText(v *jsonvalue.Value) string {
	switch {
	case v.Kind == jsonvalue.Number && strings.ContainsAny(v.Text, "eE"):
		return v.Canonical() // 1e6 does not look like a million
	case v.Text == "":
		return string(v.JSON()) // null, or something empty
	}
	return v.Text
}
