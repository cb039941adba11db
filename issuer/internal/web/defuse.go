package web

import (
	"fmt"
	"strings"
	"unicode"
)

const (
	nonJoiner    = '\u200c'
	joiner       = '\u200d'
	textVariant  = '\ufe0e'
	emojiVariant = '\ufe0f'
	brailleBlank = '\u2800'
)

// Defuse makes someone else's text safe to show to a person who decides by it.
// A character that changes direction or cannot be seen is spelled out, as in
// "[U+202E]", so that different texts never look alike for that reason; line
// breaks become spaces. The result still needs escaping, which templates do.
func Defuse(text string) string {
	var out strings.Builder
	out.Grow(len(text))
	var last rune // the last rune, if it was shown as it is
	for _, r := range text {
		switch {
		case r == '\t' || r == '\n' || r == '\r':
			r = ' '
		case invisible(r) && !shapes(last, r):
			fmt.Fprintf(&out, "[%U]", r)
			last = 0
			continue
		}
		out.WriteRune(r)
		last = r
	}
	return out.String()
}

func invisible(r rune) bool {
	if r < unicode.MaxASCII {
		return r < ' '
	}
	return r == brailleBlank || unicode.In(r, unicode.Cc, unicode.Cf, unicode.Zl, unicode.Zp,
		unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point)
}

// joinedScripts cannot be spelled properly without joiners.
var joinedScripts = []*unicode.RangeTable{
	unicode.Arabic, unicode.Syriac, unicode.Devanagari, unicode.Bengali, unicode.Gurmukhi, unicode.Gujarati,
	unicode.Oriya, unicode.Tamil, unicode.Telugu, unicode.Kannada, unicode.Malayalam, unicode.Sinhala,
}

// shapes reports whether r visibly changes the rune before it.
func shapes(last, r rune) bool {
	emoji := unicode.In(last, unicode.So, unicode.Sk) && last > unicode.MaxLatin1
	switch r {
	case textVariant, emojiVariant:
		return emoji
	case joiner:
		return emoji || last == emojiVariant || unicode.In(last, joinedScripts...)
	case nonJoiner:
		return unicode.In(last, joinedScripts...)
	}
	return false
}
