package standin

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdh"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
)

// PushKeys are a browser's half of a push subscription.
type PushKeys struct {
	private *ecdh.PrivateKey
	auth    []byte
}

// NewPushKeys makes keys.
func NewPushKeys() PushKeys {
	return PushKeys{must(ecdh.P256().GenerateKey(rand.Reader)), []byte(rand.Text()[:16])}
}

// Subscription is the JSON form of a PushSubscription at that endpoint.
func (k PushKeys) Subscription(endpoint string) string {
	return fmt.Sprintf(`{"endpoint":%q,"keys":{"p256dh":%q,"auth":%q}}`, endpoint, encode(k.private.PublicKey().Bytes()), encode(k.auth))
}

// Decrypt opens a message of one record (RFC 8291 section 3.4).
func (k PushKeys) Decrypt(message []byte) (string, error) {
	salt, sender, record := message[:16], message[21:86], message[86:]
	shared := must(k.private.ECDH(must(ecdh.P256().NewPublicKey(sender))))
	ikm := must(hkdf.Key(sha256.New, shared, k.auth, "WebPush: info\x00"+string(k.private.PublicKey().Bytes())+string(sender), 32))
	derive := func(name string, length int) []byte {
		return must(hkdf.Key(sha256.New, ikm, salt, "Content-Encoding: "+name+"\x00", length))
	}
	padded, err := must(cipher.NewGCM(must(aes.NewCipher(derive("aes128gcm", 16))))).Open(nil, derive("nonce", 12), record, nil)
	return string(bytes.TrimSuffix(bytes.TrimRight(padded, "\x00"), []byte{2})), err
}
