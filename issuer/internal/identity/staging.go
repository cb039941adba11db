package identity

import (
	"context"
	"crypto/hpke"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/caddy-pact/caddy-pact/internal/secret"
	"github.com/caddy-pact/caddy-pact/internal/store/cluster"
)

// Staging is one issuer's staged data on all nodes. An entry stays in the memory of
// the node that staged it, which its handle names.
//
// Messages between nodes are sealed under the issuer's secret. The data is also
// encrypted to a key that the asking node makes for that one read, so that the
// secret does not open recorded traffic.
type Staging struct {
	Issuer string
	Memory *StagingMemory
	Now    func() time.Time

	// The rest is for a node among others.
	Secret *secret.Root
	Logger *zap.Logger
	peers  Peers
}

// Peers reaches the other nodes, as a [cluster.Node] does.
type Peers interface {
	Name() string
	Handle(topic string, h cluster.Handler)
	Ask(ctx context.Context, node, topic string, request []byte) ([]byte, error)
	Tell(ctx context.Context, topic string, request []byte) error
}

// peerRequest is to take an entry if it has a ReplyKey, and else to discard what it names.
type peerRequest struct {
	UserID    string `json:"user,omitzero"`
	ClientID  string `json:"client,omitzero"`
	SessionID string `json:"session,omitzero"`
	Handle    string `json:"handle,omitzero"`
	ReplyKey  []byte `json:"reply_key,omitzero"`
}

// Join has the store answer the other nodes, and ask them.
func (s *Staging) Join(peers Peers) {
	s.peers = peers
	peers.Handle(s.topic(), s.answer)
}

// Put keeps e for ttl, and returns an opaque handle that finds it from any node.
func (s *Staging) Put(e Staged, ttl time.Duration) (string, error) {
	local, err := s.Memory.Put(e, s.Now(), ttl)
	if err != nil {
		return "", err
	}
	return s.node() + "." + local, nil
}

// Take is [StagingMemory.Take] on whichever node has the entry. What a node held when
// it stopped is gone; one that does not answer is an error.
func (s *Staging) Take(ctx context.Context, userID, clientID, handle string) ([]byte, error) {
	node, local, _ := strings.Cut(handle, ".")
	if s.peers == nil || node == s.node() {
		return s.Memory.Take(Owner{s.Issuer, userID}, clientID, local, s.Now()), nil
	}
	data, err := s.fetch(ctx, node, peerRequest{UserID: userID, ClientID: clientID, Handle: local})
	if err != nil && !errors.Is(err, cluster.ErrGone) {
		return nil, fmt.Errorf("fetching staged identity data: %w", err)
	}
	return data, nil
}

func (s *Staging) fetch(ctx context.Context, node string, r peerRequest) ([]byte, error) {
	key, err := kem.GenerateKey()
	if err != nil {
		return nil, err
	}
	r.ReplyKey = key.PublicKey().Bytes()
	sealed, err := s.peers.Ask(ctx, node, s.topic(), s.seal(r))
	if err != nil {
		return nil, err
	}
	encrypted, err := s.Secret.Open(s.topic()+" answer", sealed)
	if err != nil {
		return nil, err
	}
	data, err := hpke.Open(key, kdf, aead, []byte(s.topic()), encrypted)
	if len(data) == 0 {
		return nil, err
	}
	return data, nil
}

// Discard erases an entry, if it is still there.
func (s *Staging) Discard(ctx context.Context, handle string) {
	if _, local, _ := strings.Cut(handle, "."); local != "" {
		s.discardEverywhere(ctx, peerRequest{Handle: local})
	}
}

// DiscardSession erases what was staged in one browser session.
func (s *Staging) DiscardSession(ctx context.Context, userID, sessionID string) {
	s.discardEverywhere(ctx, peerRequest{UserID: userID, SessionID: sessionID})
}

// DiscardUser erases all of a user's entries.
func (s *Staging) DiscardUser(ctx context.Context, userID string) {
	s.discardEverywhere(ctx, peerRequest{UserID: userID})
}

// discardEverywhere may miss a node, whose entry then waits for its timer. So
// whoever takes an entry must first check that it is still wanted.
func (s *Staging) discardEverywhere(ctx context.Context, r peerRequest) {
	s.discard(r)
	if s.peers == nil {
		return
	}
	if err := s.peers.Tell(context.WithoutCancel(ctx), s.topic(), s.seal(r)); err != nil {
		s.Logger.Warn("telling other nodes to erase staged identity data", zap.Error(err))
	}
}

func (s *Staging) discard(r peerRequest) {
	switch user := (Owner{s.Issuer, r.UserID}); {
	case r.Handle != "":
		s.Memory.Discard(r.Handle)
	case r.SessionID != "":
		s.Memory.DiscardSession(user, r.SessionID)
	default:
		s.Memory.DiscardUser(user)
	}
}

func (s *Staging) answer(sealed []byte) []byte {
	var r peerRequest
	plain, err := s.Secret.Open(s.topic()+" request", sealed)
	if err != nil || json.Unmarshal(plain, &r) != nil {
		return nil
	}
	if r.ReplyKey == nil {
		s.discard(r)
		return nil
	}
	key, err := kem.NewPublicKey(r.ReplyKey)
	if err != nil {
		return nil
	}
	data := s.Memory.Take(Owner{s.Issuer, r.UserID}, r.ClientID, r.Handle, s.Now())
	defer clear(data)
	encrypted, err := hpke.Seal(key, kdf, aead, []byte(s.topic()), data)
	if err != nil {
		return nil
	}
	return s.Secret.Seal(s.topic()+" answer", encrypted)
}

func (s *Staging) seal(r peerRequest) []byte {
	plain, _ := json.Marshal(r) // fails only on invalid UTF-8, and then nobody answers
	return s.Secret.Seal(s.topic()+" request", plain)
}

func (s *Staging) topic() string { return "staging " + s.Issuer }

func (s *Staging) node() string {
	if s.peers == nil {
		return "alone"
	}
	return s.peers.Name()
}
