package jose

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"testing"

	"github.com/lestrrat-go/jwx/v3/jwa"
	"github.com/lestrrat-go/jwx/v3/jws"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var rsaKey = sync.OnceValue(func() *rsa.PrivateKey { return must(rsa.GenerateKey(rand.Reader, 2048)) })

func keyFor(alg string) crypto.Signer {
	for curve, algorithms := range curveAlgorithms {
		if algorithms[0] == alg {
			return must(ecdsa.GenerateKey(curve, rand.Reader))
		}
	}
	if strings.HasPrefix(alg, "Ed") {
		_, key, _ := ed25519.GenerateKey(nil)
		return key
	}
	return rsaKey()
}

func signerFor(alg, kid string) *Signer { return must(NewSigner(keyFor(alg), alg, kid)) }

func signed(s *Signer, h Header) *Unverified { return must(Parse(must(s.Sign(h, struct{}{})))) }

func b64(s string) string { return encoding.EncodeToString([]byte(s)) }

func TestEveryAlgorithmRoundTrips(t *testing.T) {
	for _, alg := range Algorithms {
		t.Run(alg, func(t *testing.T) {
			signer := signerFor(alg, "k")
			compact := must(signer.Sign(Header{Type: "x+jwt"}, map[string]int{"n": 1}))
			key := must(ParsePublicKey(signer.Public().JWK()))
			if key.ID() != "k" || key.Algorithm() != alg || key.Thumbprint() != signer.Public().Thumbprint() {
				t.Errorf("the key came back as %s", key.JWK())
			}
			token := must(Parse(compact))
			if payload, err := token.Verify(key); err != nil || string(payload) != `{"n":1}` || token.Header.KeyID != "k" {
				t.Errorf("got %s, %+v, %v", payload, token.Header, err)
			}
			named, _ := jwa.LookupSignatureAlgorithm(alg)
			if _, err := jws.Verify([]byte(compact), jws.WithKey(named, key.Crypto())); err != nil {
				t.Errorf("jwx's own parser refuses it: %v", err)
			}
			altered := strings.Replace(compact, b64(`{"n":1}`), b64(`{"n":2}`), 1)
			if _, err := must(Parse(altered)).Verify(key); !errors.Is(err, ErrSignature) {
				t.Errorf("an altered payload gave %v", err)
			}
		})
	}
}

// The values are from RFC 8037 appendix A.
func TestPublishedEd25519Example(t *testing.T) {
	key := must(ParsePublicKey([]byte(`{"kty":"OKP","crv":"Ed25519","x":"11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"}`)))
	if got := key.Thumbprint(); got != "kPrK_qmxVWaYVA9wwBF6Iuo3vVzz7TxHCTwXBygrS4k" {
		t.Errorf("thumbprint %s", got)
	}
	signature := must(encoding.DecodeString("hgyY0il_MGCjP0JzlnLWG1PPOt7-09PGcvMg3AIbQR6dWbhijcNR4ki4iylGjg5BhVsPt9g7sVvpAr_MuM0KAg"))
	for _, alg := range edwardsAlgorithms {
		if err := key.VerifyBytes(alg, []byte("eyJhbGciOiJFZERTQSJ9.RXhhbXBsZSBvZiBFZDI1NTE5IHNpZ25pbmc"), signature); err != nil {
			t.Errorf("%s: %v", alg, err)
		}
	}
}

func TestTheKeyDecidesTheAlgorithm(t *testing.T) {
	token := signed(signerFor("RS256", ""), Header{})
	for _, alg := range []string{"PS256", "ES256", "EdDSA"} {
		if _, err := token.Verify(signerFor(alg, "").Public()); !errors.Is(err, ErrAlgorithm) {
			t.Errorf("a %s key gave %v", alg, err)
		}
	}
	if _, err := token.Verify(must(NewPublicKey(rsaKey().Public()))); err != nil {
		t.Errorf("an RSA key without alg gave %v", err)
	}
	if _, err := NewSigner(keyFor("ES256"), "ES384", ""); err == nil {
		t.Error("a P-256 key signs ES384")
	}
	if _, err := NewPublicKey(must(ecdsa.GenerateKey(elliptic.P224(), rand.Reader)).Public()); err == nil {
		t.Error("a P-224 key was accepted")
	}
}

func unusableKeys() map[string][2]string {
	with := func(members string) string {
		return `{"kty":"OKP","crv":"Ed25519","x":"11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo",` + members + `}`
	}
	modulus := func(bytes int) string {
		return fmt.Sprintf(`{"kty":"RSA","e":"AQAB","n":%q}`, b64(strings.Repeat("\xff", bytes)))
	}
	one := b64("\x01" + strings.Repeat("\x00", 31))
	return map[string][2]string{
		"private":        {with(`"d":"AA"`), "private"},
		"symmetric":      {`{"kty":"oct","k":"c2VjcmV0"}`, "symmetric"},
		"for encryption": {with(`"use":"enc"`), "not meant"},
		"for wrapping":   {with(`"key_ops":["wrapKey"]`), "not meant"},
		"foreign alg":    {with(`"alg":"HS256"`), "alg"},
		"repeated":       {with(`"kty":"OKP"`), "well-formed"},
		"small order":    {`{"kty":"OKP","crv":"Ed25519","x":"` + one + `"}`, "small order"},
		"X25519":         {`{"kty":"OKP","crv":"X25519","x":"` + one + `"}`, "Ed25519"},
		"off the curve":  {`{"kty":"EC","crv":"P-256","x":"` + one + `","y":"` + one + `"}`, "P-256"},
		"short RSA":      {modulus(128), "2048"},
		"huge RSA":       {modulus(1025), "8192"},
		"null":           {`null`, "not a valid"},
	}
}

func TestUnusableKeysAreRefusedAndSkippedInSets(t *testing.T) {
	good := signerFor("ES256", "good").Public()
	for name, c := range unusableKeys() {
		if _, err := ParsePublicKey([]byte(c[0])); err == nil || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("%s: got %v, want %q", name, err, c[1])
		}
		if name == "repeated" {
			continue // spoils the document as a whole
		}
		set, err := ParseKeySet(fmt.Appendf(nil, `{"keys":[%s,%s]}`, c[0], good.JWK()))
		if err != nil || len(set) != 1 || !DigestOf(good).In(set) {
			t.Errorf("%s: set %s, %v", name, set.JWKS(), err)
		}
	}
}

func TestKeySetDocuments(t *testing.T) {
	for _, bad := range []string{`{}`, `[]`, `<html>`, `{"keys":[` + strings.Repeat(`{},`, maxKeys) + `{}]}`} {
		if _, err := ParseKeySet([]byte(bad)); err == nil {
			t.Errorf("%.20s was accepted", bad)
		}
	}
	if set, err := ParseKeySet(KeySet{}.JWKS()); err != nil || len(set) != 0 {
		t.Errorf("an empty set gave %v, %v", set, err)
	}
}

func TestChoosingAKey(t *testing.T) {
	a, b, twin, bare := signerFor("ES256", "a"), signerFor("ES256", "b"), signerFor("ES256", "a"), signerFor("ES256", "")
	set := KeySet{a.Public(), b.Public(), twin.Public(), bare.Public()}
	noKID := Header{JWK: []byte(`{}`)}
	var crowd KeySet
	for range maxAttempts {
		crowd = append(crowd, a.Public())
	}
	for name, c := range map[string]struct {
		token *Unverified
		set   KeySet
		want  error
	}{
		"by kid":             {signed(b, Header{}), set, nil},
		"shared kid":         {signed(twin, Header{}), set, nil},
		"no kid in header":   {signed(b, noKID), set, nil},
		"no kid in key":      {signed(bare, Header{KeyID: "x"}), set, nil},
		"another's kid":      {signed(b, Header{KeyID: "a"}), set, ErrSignature},
		"unknown kid":        {signed(b, Header{KeyID: "x"}), set, ErrUnknownKey},
		"stranger, no kid":   {signed(signerFor("ES256", ""), Header{}), set, ErrUnknownKey},
		"kid of another alg": {signed(signerFor("EdDSA", "a"), Header{}), set, ErrAlgorithm},
		"too many to try":    {signed(b, noKID), append(crowd, b.Public()), ErrUnknownKey},
	} {
		if key, err := c.token.SignedBy(c.set); !errors.Is(err, c.want) || (err == nil) != (key != nil) {
			t.Errorf("%s: got %v, %v, want %v", name, key, err, c.want)
		}
	}
}

func malformed() map[string][2]string {
	const alg = `{"alg":"ES256"}`
	join := func(header, payload string) string { return b64(header) + "." + b64(payload) + ".AA" }
	return map[string][2]string{
		"encrypted":        {join(alg, `{}`) + ".AA.AA", "three parts"},
		"padded":           {join(alg, `{}`) + "==", "base64url"},
		"stray bits":       {b64(alg) + ".e30.AB", "base64url"},
		"line break":       {b64(alg) + ".e3\n0.AA", "base64url"},
		"other alphabet":   {b64(alg) + ".e30.+/+/", "base64url"},
		"none":             {join(`{"alg":"none"}`, `{}`), "alg is not"},
		"HMAC":             {join(`{"alg":"HS256"}`, `{}`), "alg is not"},
		"ALG":              {join(`{"ALG":"ES256"}`, `{}`), "alg is not"},
		"crit":             {join(`{"alg":"ES256","crit":[]}`, `{}`), "crit"},
		"b64":              {join(`{"alg":"ES256","b64":false}`, `{}`), "b64"},
		"repeated alg":     {join(`{"alg":"ES256","alg":"ES256"}`, `{}`), "repeated"},
		"repeated claim":   {join(alg, `{"x":{"a":1,"\u0061":2}}`), "repeated"},
		"array as payload": {join(alg, `[]`), "JSON object"},
		"trailing data":    {join(alg, `{}{}`), "JSON object"},
	}
}

func TestMalformedTokensAreRefusedYetResembleJWTs(t *testing.T) {
	for name, c := range malformed() {
		if _, err := Parse(c[0]); err == nil || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("%s: got %v, want %q", name, err, c[1])
		}
		if !ResemblesJWT(c[0]) {
			t.Errorf("%s would be taken for an opaque token", name)
		}
	}
	for _, opaque := range []string{"", "2YotnFZFEjr1zCsicMWpAA", "ya29.a0Af.xyz", "e30.x", "Kz~8mXK1EalYznwH-LC-1fBAo.4Ljp~zsPE_NeO.gxU"} {
		if ResemblesJWT(opaque) {
			t.Errorf("%q was taken for a JWT", opaque)
		}
	}
}

func TestHasType(t *testing.T) {
	for typ, want := range map[string]bool{
		"kb+jwt": true, "KB+JWT": true, "Application/kb+jwt": true,
		"": false, "jwt": false, "text/kb+jwt": false, "\u212ab+jwt": false,
	} {
		if got := (&Unverified{Header: Header{Type: typ}}).HasType("kb+jwt"); got != want {
			t.Errorf("%q: %t", typ, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(must(signerFor("EdDSA", "k").Sign(Header{}, struct{}{})))
	other := must(Parse(b64(`{"alg":"ES256"}`) + ".e30.")).ParsedHeader()
	for _, c := range malformed() {
		f.Add(c[0])
	}
	f.Fuzz(func(t *testing.T, compact string) {
		token, err := Parse(compact)
		if err != nil {
			return
		}
		if again := string(token.signed) + "." + encoding.EncodeToString(token.signature); again != compact || !ResemblesJWT(compact) {
			t.Errorf("%q is not the one spelling of a JWT", compact)
		}
		for _, earlier := range []*ParsedHeader{token.ParsedHeader(), other} {
			if like, err := Split(earlier, compact); err != nil || !reflect.DeepEqual(like, token) {
				t.Errorf("%q reads differently after the header %q: %v", compact, earlier.encoded, err)
			}
		}
	})
}

func FuzzParsePublicKey(f *testing.F) {
	f.Add([]byte(signerFor("ES256", "k").Public().JWK()))
	for _, c := range unusableKeys() {
		f.Add([]byte(c[0]))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		key, err := ParsePublicKey(data)
		if err != nil {
			return
		}
		if again, err := ParsePublicKey(key.JWK()); err != nil || again.Thumbprint() != key.Thumbprint() {
			t.Errorf("%s does not survive being written: %v", data, err)
		}
	})
}
