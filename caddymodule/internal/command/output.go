package command

import (
	"fmt"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/go-json-experiment/json"
)

// say prints a line of the result.
func (c *invocation) say(format string, args ...any) {
	fmt.Fprintf(c.OutOrStdout(), format+"\n", args...)
}

// note prints a line that a script capturing the result should not get.
func (c *invocation) note(format string, args ...any) {
	fmt.Fprintf(c.ErrOrStderr(), format+"\n", args...)
}

// sayJSON prints the result under --json.
func (c *invocation) sayJSON(result any, options ...json.Options) error {
	text, err := json.Marshal(result, options...)
	if err == nil {
		c.say("%s", text)
	}
	return err
}

// table prints a row for each item. No cell can steer the terminal or break a row.
func table[T any](c *invocation, header []string, items []T, row func(T) []string) {
	w := tabwriter.NewWriter(c.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, strings.Join(header, "\t"))
	for _, item := range items {
		cells := row(item)
		for i, cell := range cells {
			cells[i] = strings.Map(printable, cell)
		}
		fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	_ = w.Flush() // fails only if the reader has gone
}

func printable(r rune) rune {
	if unicode.IsPrint(r) {
		return r
	}
	return unicode.ReplacementChar
}

func timeCell(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.UTC().Format("2006-01-02 15:04 UTC")
}

func yesNo(yes bool) string {
	if yes {
		return "yes"
	}
	return "no"
}
