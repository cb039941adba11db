package identity

import (
	"bytes"
	"errors"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

var alice, bob = Owner{"issuer", "alice"}, Owner{"issuer", "bob"}

func put(t *testing.T, m *StagingMemory, user Owner, sessionID, text string) (handle string, data []byte) {
	t.Helper()
	data = []byte(text)
	handle, err := m.Put(Staged{User: user, ClientID: "app", SessionID: sessionID, Data: data}, time.Now(), time.Minute)
	if err != nil {
		t.Fatal(err)
	}
	return handle, data
}

func erased(data []byte) bool { return bytes.Count(data, []byte{0}) == len(data) }

func TestOnlyTheOwnerTakesAnEntry(t *testing.T) {
	var m StagingMemory
	handle, _ := put(t, &m, alice, "s", "first")
	other, _ := put(t, &m, alice, "s", "second")
	for name, data := range map[string][]byte{
		"another user":   m.Take(bob, "app", handle, time.Now()),
		"another issuer": m.Take(Owner{"other", "alice"}, "app", handle, time.Now()),
		"another client": m.Take(alice, "other", handle, time.Now()),
		"no client":      m.Take(alice, "", handle, time.Now()),
		"no handle":      m.Take(alice, "app", "", time.Now()),
	} {
		if data != nil {
			t.Errorf("%s got %q", name, data)
		}
	}
	for handle, want := range map[string]string{handle: "first", other: "second"} {
		if got := m.Take(alice, "app", handle, time.Now()); string(got) != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestOfRacingReadsOneWins(t *testing.T) {
	var (
		m    StagingMemory
		wg   sync.WaitGroup
		wins atomic.Int32
	)
	handle, _ := put(t, &m, alice, "s", "data")
	for range 32 {
		wg.Go(func() {
			if m.Take(alice, "app", handle, time.Now()) != nil {
				wins.Add(1)
			}
		})
	}
	wg.Wait()
	if wins.Load() != 1 {
		t.Errorf("%d reads got the data", wins.Load())
	}
}

func TestAnUnreadEntryIsErasedAtExpiry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var m StagingMemory
		_, data := put(t, &m, alice, "s", "data")
		time.Sleep(time.Minute)
		synctest.Wait()
		if !erased(data) || len(m.byHandle)+len(m.byUser)+m.bytes != 0 {
			t.Errorf("left: %q, %d handles, %d users, %d bytes", data, len(m.byHandle), len(m.byUser), m.bytes)
		}
	})
}

func TestALateTimerDoesNotExtendAnEntry(t *testing.T) {
	var m StagingMemory
	handle, data := put(t, &m, alice, "s", "data")
	if got := m.Take(alice, "app", handle, time.Now().Add(time.Minute)); got != nil || !erased(data) {
		t.Errorf("got %q, and %q is left", got, data)
	}
}

func TestDiscardingErasesWhatItNames(t *testing.T) {
	var m StagingMemory
	handle, denied := put(t, &m, alice, "phone", "denied")
	_, phone := put(t, &m, alice, "phone", "phone")
	_, laptop := put(t, &m, alice, "laptop", "laptop")
	_, bobs := put(t, &m, bob, "phone", "bob")
	entries := [][]byte{denied, phone, laptop, bobs}
	for step, discard := range []func(){
		func() { m.Discard(handle); m.Discard("") },
		func() { m.DiscardSession(alice, "phone") },
		func() { m.DiscardUser(alice) },
	} {
		discard()
		for i, data := range entries {
			if erased(data) != (i <= step) {
				t.Errorf("after step %d, entry %d is %q", step, i, data)
			}
		}
	}
}

func TestAFullStoreRefusesAndEvictsNothing(t *testing.T) {
	var m StagingMemory
	refused := func(user Owner, size int) bool {
		_, err := m.Put(Staged{User: user, Data: make([]byte, size)}, time.Now(), time.Minute)
		return errors.Is(err, errFull)
	}
	first, _ := put(t, &m, alice, "s", "first")
	for range maxStagedPerUser - 1 {
		put(t, &m, alice, "s", "more")
	}
	if !refused(alice, 1) || refused(bob, 1) {
		t.Error("one user's share must be bounded, and no other's by it")
	}
	for i := 0; !refused(Owner{"issuer", strconv.Itoa(i)}, 1<<20); i++ {
		if i > maxStagedBytes>>20 {
			t.Fatal("the store has no bound")
		}
	}
	if got := m.Take(alice, "app", first, time.Now()); string(got) != "first" || refused(alice, 1) {
		t.Errorf("got %q, or taking it made no room", got)
	}
}
