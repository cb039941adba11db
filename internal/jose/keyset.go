package jose

import (
	"errors"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// KeySet is the keys of one signer. Once shared, it must not be changed.
type KeySet []*PublicKey

// maxKeys bounds the work of reading a set that a stranger wrote.
const maxKeys = 256

type jwks struct {
	Keys []jsontext.Value `json:"keys"`
}

// ParseKeySet reads a JWKS, skipping the keys that [ParsePublicKey] refuses
// (RFC 7517 section 5). The set may be empty: its owner has withdrawn every key.
func ParseKeySet(data []byte) (KeySet, error) {
	var in jwks
	if err := json.Unmarshal(data, &in); err != nil || in.Keys == nil {
		return nil, errors.New(`the key set is not a JSON object with a "keys" array`)
	}
	if len(in.Keys) > maxKeys {
		return nil, fmt.Errorf("the key set has %d keys; the limit is %d", len(in.Keys), maxKeys)
	}
	set := make(KeySet, 0, len(in.Keys))
	for _, raw := range in.Keys {
		if key, err := ParsePublicKey(raw); err == nil {
			set = append(set, key)
		}
	}
	return set, nil
}

// Has reports whether a key of the set has this kid.
func (s KeySet) Has(kid string) bool {
	return slices.ContainsFunc(s, func(k *PublicKey) bool { return k.ID() == kid })
}

// KeyDigest stands for a key with its kid and alg, where a pointer would burden the
// garbage collector.
type KeyDigest [20]byte

// DigestOf returns the digest of key.
func DigestOf(key *PublicKey) KeyDigest { return key.digest }

// In reports whether set holds the key that d stands for.
func (d KeyDigest) In(set KeySet) bool {
	return slices.ContainsFunc(set, func(k *PublicKey) bool { return k.digest == d })
}

// JWKS returns the set as a JWKS document.
func (s KeySet) JWKS() jsontext.Value {
	var out jwks
	for _, key := range s {
		out.Keys = append(out.Keys, key.JWK())
	}
	// Every element is JSON that we wrote.
	data, _ := json.Marshal(out)
	return data
}
