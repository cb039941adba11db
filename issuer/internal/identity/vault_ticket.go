package identity

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"time"
)

// ErrTicket means that a ticket has expired or is somebody else's.
var ErrTicket = errors.New("the vault is no longer open")

const ticketHead = 8 // its end, in Unix milliseconds

// Ticket lets one browser session come back to [Vaults.Resume] until end. Adding a
// passkey with another takes two requests, and between them the server keeps no key:
// the ticket is the key, sealed under the server's secret. It must never be stored.
func (u *Unlocked) Ticket(sessionID string, end time.Time) (string, error) {
	private, err := u.key.Bytes()
	if err != nil {
		return "", err
	}
	plain := append(binary.BigEndian.AppendUint64(nil, uint64(end.UnixMilli())), private...)
	defer clear(plain)
	return base64.RawURLEncoding.EncodeToString(u.vaults.cfg.Secret.Seal(u.vaults.ticketContext(u.userID, sessionID), plain)), nil
}

// Resume returns the vault of a ticket, to be given another credential. It
// holds no identity: that always takes an unlock of its own.
func (v *Vaults) Resume(userID, sessionID, ticket string, now time.Time) (*Unlocked, error) {
	sealed, err := base64.RawURLEncoding.DecodeString(ticket)
	if err != nil {
		return nil, ErrTicket
	}
	plain, err := v.cfg.Secret.Open(v.ticketContext(userID, sessionID), sealed)
	if err != nil || int64(binary.BigEndian.Uint64(plain)) <= now.UnixMilli() {
		return nil, ErrTicket
	}
	key, err := kem.NewPrivateKey(plain[ticketHead:])
	if err != nil {
		return nil, err
	}
	return &Unlocked{vaults: v, userID: userID, key: key}, nil
}

func (v *Vaults) ticketContext(userID, sessionID string) string {
	return fmt.Sprintf("vault ticket %q %q %q", v.cfg.Issuer, userID, sessionID)
}
