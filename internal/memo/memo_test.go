package memo

import "testing"

func TestKeysThatShareASlotDoNotShareAValue(t *testing.T) {
	table := New[int](1)
	want := func(key string, value int, found bool) {
		t.Helper()
		if got, ok := table.Get(key); got != value || ok != found {
			t.Errorf("Get(%q) = %d, %t; want %d, %t", key, got, ok, value, found)
		}
	}
	want("", 0, false)
	table.Put("a", 1)
	want("a", 1, true)
	want("b", 0, false)
	table.Put("b", 2)
	want("a", 0, false)
	want("b", 2, true)
}
