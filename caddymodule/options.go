package caddymodule

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
)

// options are the lines that a Caddyfile block may hold, by their first word.
// A name like "body.*" stands for every word that starts with "body.".
type options map[string]option

// option reads one line of a block. It is called with the cursor on the line's
// first word; any argument or block that it leaves unread is an error.
type option struct {
	parse      func(*caddyfile.Dispenser) error
	repeatable bool
}

// once makes an option that a block may hold at most one of.
func once(parse func(*caddyfile.Dispenser) error) option { return option{parse: parse} }

// repeated makes an option that a block may hold any number of.
func repeated(parse func(*caddyfile.Dispenser) error) option {
	return option{parse: parse, repeatable: true}
}

// parseBlock reads the block, if any, that ends the current line. The line's
// arguments must have been read. Errors call the block by name.
func parseBlock(d *caddyfile.Dispenser, name string, known options) error {
	if d.NextArg() {
		return d.Errf("%s: too many arguments; expected a block or the end of the line", name)
	}
	seen := map[string]int{}
	for nesting := d.Nesting(); d.NextBlock(nesting); {
		word := d.Val()
		opt, ok := known.find(word)
		if constant, allowed := known[anyConstant]; !ok && allowed && startsWithConstant(d) {
			opt, ok = constant, true
		}
		if !ok {
			return d.Errf("%s: unknown option %q; expected one of: %s", name, word, strings.Join(slices.Sorted(maps.Keys(known)), ", "))
		}
		if line, ok := seen[word]; ok && !opt.repeatable {
			return d.Errf("%s: %s is already set on line %d; expected it once", name, word, line)
		}
		seen[word] = d.Line()
		if err := opt.parse(d); err != nil {
			return err
		}
		if err := endOfLine(d, word); err != nil {
			return err
		}
	}
	return nil
}

func (o options) find(word string) (option, bool) {
	if prefix, _, dotted := strings.Cut(word, "."); dotted {
		word = prefix + ".*"
	}
	opt, ok := o[word]
	return opt, ok
}

// endOfLine refuses whatever is left on the line. It quotes nothing, since a
// surplus word may be the second half of a secret.
func endOfLine(d *caddyfile.Dispenser, name string) error {
	if d.NextArg() {
		return d.Errf("%s: too many arguments; expected the end of the line", name)
	}
	if d.NextBlock(d.Nesting()) {
		d.Prev()
		return d.Errf("%s takes no block; expected the end of the line", name)
	}
	return nil
}

// readArgs reads one non-empty argument into each target. The cursor is on the
// option's name, and usage names its arguments, as in "METHOD PATH".
func readArgs(d *caddyfile.Dispenser, usage string, targets ...*string) error {
	name := d.Val()
	for _, target := range targets {
		if !d.Args(target) || *target == "" {
			return d.Errf("%s: missing argument; expected: %s %s", name, name, usage)
		}
	}
	return nil
}

// source is where the cursor stands, as "file:line".
func source(d *caddyfile.Dispenser) string { return d.File() + ":" + strconv.Itoa(d.Line()) }

// stringOption reads one argument.
func stringOption[S ~string](target *S) option {
	return once(func(d *caddyfile.Dispenser) error {
		var value string
		err := readArgs(d, "VALUE", &value)
		*target = S(value)
		return err
	})
}

// choiceOption reads one of the given words.
func choiceOption[S ~string](target *S, choices ...S) option {
	return once(func(d *caddyfile.Dispenser) error {
		name := d.Val()
		if !d.NextArg() || !slices.Contains(choices, S(d.Val())) {
			return d.Errf("%s: expected one of %q", name, choices)
		}
		*target = S(d.Val())
		return nil
	})
}

// listOption reads one or more arguments.
func listOption[L ~[]S, S ~string](target *L) option {
	return once(func(d *caddyfile.Dispenser) error {
		name := d.Val()
		values := d.RemainingArgs()
		if len(values) == 0 || slices.Contains(values, "") {
			return d.Errf("%s: missing argument; expected: %s VALUE...", name, name)
		}
		for _, value := range values {
			*target = append(*target, S(value))
		}
		return nil
	})
}

// repeatedList is a [listOption] whose lines add up.
func repeatedList[L ~[]S, S ~string](target *L) option { return repeated(listOption(target).parse) }

// flagOption reads a word that stands alone.
func flagOption(target *bool) option {
	return once(func(*caddyfile.Dispenser) error {
		*target = true
		return nil
	})
}

// intOption reads a whole number of at least least.
func intOption(target *int, least int) option {
	return once(func(d *caddyfile.Dispenser) error {
		name := d.Val()
		d.NextArg()
		n, err := strconv.Atoi(d.Val())
		if err != nil || n < least {
			return d.Errf("%s: expected a whole number, %d or more", name, least)
		}
		*target = n
		return nil
	})
}

// optionalIntOption is [intOption] for a setting that may be zero, and has another default.
func optionalIntOption(target **int) option {
	return once(func(d *caddyfile.Dispenser) error {
		*target = new(int)
		return intOption(*target, 0).parse(d)
	})
}

// durationOption reads a positive duration in Caddy's notation.
func durationOption[D ~int64](target *D) option {
	return once(func(d *caddyfile.Dispenser) error {
		name := d.Val()
		d.NextArg()
		value, err := caddy.ParseDuration(d.Val())
		if err != nil || value <= 0 {
			return d.Errf("%s: expected a positive duration, such as 30s, 10m or 7d", name)
		}
		*target = D(value)
		return nil
	})
}

// validated runs validate once opt has read its line, and reports its error there.
func validated(opt option, validate func() error) option {
	return option{repeatable: opt.repeatable, parse: func(d *caddyfile.Dispenser) error {
		name := d.Val()
		if err := opt.parse(d); err != nil {
			return err
		}
		if err := validate(); err != nil {
			return d.Errf("%s: %v", name, err)
		}
		return nil
	}}
}

// checkedString is [stringOption] for a value that must pass check.
func checkedString(target *string, check func(string) error) option {
	return validated(stringOption(target), func() error { return check(*target) })
}

// checkedList is [listOption] for values that must each pass check.
func checkedList(target *[]string, check func(string) error) option {
	return validated(listOption(target), func() error {
		for _, value := range *target {
			if err := check(value); err != nil {
				return err
			}
		}
		return nil
	})
}

// succeeds turns a parser into a check.
func succeeds[T any](parse func(string) (T, error)) func(string) error {
	return func(text string) error {
		_, err := parse(text)
		return err
	}
}
