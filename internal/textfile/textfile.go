// Package textfile reads text as editors and shells save it.
package textfile

import (
	"bytes"
	"errors"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Decode returns UTF-8 for text in UTF-8, or in UTF-16 with a byte-order mark,
// which is what PowerShell's redirection writes. It guesses at no code page.
func Decode(data []byte) ([]byte, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil || !utf8.Valid(text) || bytes.IndexByte(text, 0) >= 0 {
		return nil, errors.New("this is not text in UTF-8, or in UTF-16 with a byte-order mark: save it as UTF-8")
	}
	return text, nil
}
