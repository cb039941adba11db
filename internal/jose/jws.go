// Package jose is strict JWS: compact serialization, JSON objects as payloads,
// asymmetric keys, and an algorithm that the key allows. Nothing else in the
// project signs or verifies a JWS.
//
// Errors from parsing and verifying never quote their input, so they are safe to log.
package jose

import (
	"bytes"
	"encoding/base64"
	"errors"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Why a well-formed JWS fails to verify.
var (
	ErrUnknownKey = errors.New("the signing key is unknown")
	ErrAlgorithm  = errors.New("the algorithm does not suit the key")
	ErrSignature  = errors.New("the signature does not verify")
)

// maxAttempts bounds the signature checks that one JWS without a kid can cause.
const maxAttempts = 8

var encoding = base64.RawURLEncoding.Strict()

// Header is a protected header. Members that point to keys elsewhere (jku, x5u,
// x5c) are never read.
type Header struct {
	Algorithm string         `json:"alg"`
	Type      string         `json:"typ,omitzero"`
	KeyID     string         `json:"kid,omitzero"`
	JWK       jsontext.Value `json:"jwk,omitzero"`
}

// Unverified is a well-formed JWS that anyone could have written.
type Unverified struct {
	Header                             Header
	signed, header, payload, signature []byte
}

// Parse checks the form of a compact JWS. Callers bound its length.
func Parse(compact string) (*Unverified, error) { return ParseLike(nil, compact) }

// ParsedHeader is a header with the text that it was read from.
type ParsedHeader struct {
	text   []byte
	header Header
}

// ParsedHeader returns what [ParseLike] needs of u, without the memory of the rest.
func (u *Unverified) ParsedHeader() *ParsedHeader {
	return &ParsedHeader{bytes.Clone(u.header), u.Header}
}

// ParseLike is [Parse], but faster when compact has the header earlier, which may be nil.
func ParseLike(earlier *ParsedHeader, compact string) (*Unverified, error) {
	if strings.Count(compact, ".") != 2 {
		return nil, errors.New("it is not a signed JWT: three parts joined by dots")
	}
	// One buffer holds the text and its three decoded parts.
	buffer := append(make([]byte, 0, len(compact)+encoding.DecodedLen(len(compact))), compact...)
	text := buffer[:len(compact):len(compact)]
	var parts [3][]byte
	rest := text
	for i := range parts {
		var part []byte
		part, rest, _ = bytes.Cut(rest, []byte{'.'})
		start := len(buffer)
		var err error
		// The decoder skips line breaks, which would give one JWS many spellings.
		if buffer, err = encoding.AppendDecode(buffer, part); err != nil || encoding.EncodedLen(len(buffer)-start) != len(part) {
			return nil, errors.New("a part is not canonical, unpadded base64url")
		}
		parts[i] = slices.Clip(buffer[start:])
	}
	u := &Unverified{signed: text[:strings.LastIndexByte(compact, '.')], header: parts[0], payload: parts[1], signature: parts[2]}
	var err error
	if earlier != nil && bytes.Equal(earlier.text, u.header) {
		u.Header = earlier.header
	} else if u.Header, err = parseHeader(u.header); err != nil {
		return nil, err
	}
	if payload := jsontext.Value(u.payload); payload.Kind() != '{' || !payload.IsValid() {
		return nil, errors.New("the payload is not a JSON object without repeated members")
	}
	return u, nil
}

func parseHeader(data []byte) (Header, error) {
	var in struct {
		Header
		Critical jsontext.Value `json:"crit"`
		B64      jsontext.Value `json:"b64"`
	}
	switch err := json.Unmarshal(data, &in); {
	case err != nil:
		return Header{}, errors.New("the header is not a well-formed JSON object without repeated members")
	case len(in.Critical)+len(in.B64) > 0:
		return Header{}, errors.New("the header has crit or b64, and no extension is supported")
	case !slices.Contains(Algorithms, in.Algorithm):
		return Header{}, errors.New("alg is not one of " + strings.Join(Algorithms, " "))
	}
	return in.Header, nil
}

// ResemblesJWT reports whether token starts as a JWS or JWE does, however broken
// the rest is: a JSON object in base64url, and two dots or more.
func ResemblesJWT(token string) bool {
	header, rest, _ := strings.Cut(token, ".")
	if !strings.Contains(rest, ".") {
		return false
	}
	data, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(header, "="))
	return err == nil && jsontext.Value(data).Kind() == '{' && jsontext.Value(data).IsValid(jsontext.AllowDuplicateNames(true))
}

// UnverifiedPayload serves to find the key and to refuse early, never to accept.
func (u *Unverified) UnverifiedPayload() []byte { return u.payload }

// HasType compares typ as a media type (RFC 7515 section 4.1.9).
func (u *Unverified) HasType(typ string) bool {
	const prefix = "application/"
	got := u.Header.Type
	if len(got) > len(prefix) && strings.EqualFold(got[:len(prefix)], prefix) {
		got = got[len(prefix):]
	}
	// Equal lengths keep Unicode's folding, of K to the kelvin sign for one, out of it.
	return len(got) == len(typ) && strings.EqualFold(got, typ)
}

// Verify returns the payload if key signed it.
func (u *Unverified) Verify(key *PublicKey) ([]byte, error) {
	if err := key.VerifyBytes(u.Header.Algorithm, u.signed, u.signature); err != nil {
		return nil, err
	}
	return u.payload, nil
}

// VerifyWithSet returns the payload if [Unverified.SignedBy] finds a key.
func (u *Unverified) VerifyWithSet(set KeySet) ([]byte, error) {
	if _, err := u.SignedBy(set); err != nil {
		return nil, err
	}
	return u.payload, nil
}

// SignedBy returns the key of set that verifies the signature. A key is a
// candidate unless it and the header name different kids. [ErrUnknownKey] means
// that a newer set might do better: no key has the header's kid.
func (u *Unverified) SignedBy(set KeySet) (*PublicKey, error) {
	kid := u.Header.KeyID
	named := kid != "" && set.Has(kid)
	failure, attempts := ErrAlgorithm, 0
	for _, key := range set {
		candidate := kid == "" || key.ID() == kid || !named && key.ID() == ""
		if !candidate || !key.Allows(u.Header.Algorithm) {
			continue
		}
		if _, failure = u.Verify(key); failure == nil {
			return key, nil
		}
		if attempts++; attempts == maxAttempts {
			break
		}
	}
	if !named {
		return nil, ErrUnknownKey
	}
	return nil, failure
}
