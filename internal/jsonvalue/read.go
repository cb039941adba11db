package jsonvalue

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/go-json-experiment/json/jsontext"
)

// reader builds a tree with few allocations: Values are made in blocks, and their
// strings are parts of one copy of the text.
type reader struct {
	decoder jsontext.Decoder
	text    string
	room    int      // how many more values there may be
	block   []Value  // made, and not yet used
	open    []*Value // the children so far of every open object and array
}

var readers = sync.Pool{New: func() any { return new(reader) }}

const (
	maxBlock = 64
	// maxPooledText keeps a reader that has grown for a large text out of the pool.
	maxPooledText = 64 << 10
)

// Parse reads one JSON value. It refuses repeated keys, invalid Unicode, data
// after the value, and anything past the limits.
func Parse(data []byte) (*Value, error) {
	r := readers.Get().(*reader)
	defer r.release()
	r.decoder.Reset(bytes.NewBuffer(data))
	r.text, r.room = string(data), max(maxValues, len(data)/bytesPerValue)
	v, err := r.value()
	if err != nil {
		return nil, r.locate(err)
	}
	if _, err := r.decoder.ReadToken(); !errors.Is(err, io.EOF) {
		return nil, ErrTrailingData
	}
	return v, nil
}

func (r *reader) release() {
	if len(r.text) > maxPooledText {
		return
	}
	r.decoder.Reset(new(bytes.Buffer))
	clear(r.open[:cap(r.open)])
	r.text, r.block, r.open = "", nil, r.open[:0]
	readers.Put(r)
}

func (r *reader) value() (v *Value, err error) {
	if r.room--; r.room < 0 {
		return nil, ErrManyValues
	}
	if len(r.block) == 0 {
		r.block = make([]Value, min(1+(len(r.text)-int(r.decoder.InputOffset()))/bytesPerValue, maxBlock))
	}
	v, r.block = &r.block[0], r.block[1:]
	switch r.decoder.PeekKind() {
	case '{':
		v.Kind = Object
		return v, r.children(v, '}')
	case '[':
		v.Kind = Array
		return v, r.children(v, ']')
	case '"':
		v.Kind = String
	case '0':
		v.Kind = Number
	case 't', 'f':
		v.Kind = Bool
	default: // null, or a mistake
		_, err = r.decoder.ReadToken()
		return v, err
	}
	if v.Text, err = r.scalar(); err == nil && v.Kind == Number {
		err = checkLimits(v.Text)
	}
	return v, err
}

// scalar returns a string's content, or a number or boolean as it is written.
func (r *reader) scalar() (string, error) {
	raw, err := r.decoder.ReadValue()
	if err != nil {
		return "", err
	}
	end := int(r.decoder.InputOffset())
	switch written := r.text[end-len(raw) : end]; {
	case raw[0] != '"':
		return written, nil
	case bytes.IndexByte(raw, '\\') < 0:
		return written[1 : len(written)-1], nil
	}
	content, err := jsontext.AppendUnquote(nil, raw)
	return string(content), err
}

func (r *reader) children(v *Value, end jsontext.Kind) error {
	if _, err := r.decoder.ReadToken(); err != nil {
		return err
	}
	if r.decoder.StackDepth() > MaxDepth {
		return ErrTooDeep
	}
	first := len(r.open)
	for r.decoder.PeekKind() != end {
		var name string
		if v.Kind == Object {
			var err error
			if name, err = r.scalar(); err != nil {
				return err
			}
		}
		child, err := r.value()
		if err != nil {
			return err
		}
		child.Name, r.open = name, append(r.open, child)
	}
	if len(r.open) > first {
		v.Children, r.open = slices.Clone(r.open[first:]), r.open[:first]
	}
	_, err := r.decoder.ReadToken()
	return err
}

// locate replaces the decoder's error, which quotes the input, by ours and an offset.
func (r *reader) locate(err error) error {
	offset := r.decoder.InputOffset()
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		offset = syntax.ByteOffset
	}
	cause, ours := errors.AsType[Error](err)
	switch {
	case errors.Is(err, jsontext.ErrDuplicateName):
		cause = ErrRepeatedKey
	case !ours:
		cause = ErrSyntax
	}
	return fmt.Errorf("%w (at byte %d)", cause, offset)
}
