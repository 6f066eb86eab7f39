package store

import (
	"bytes"
	"slices"
	"syscall"
	"testing"

	"downpour/internal/system/disk"
)

func TestHistoryIsUpdatedInOrderWithOneAppend(t *testing.T) {
	var o Options
	syncs, unreadable := 0, false
	o.system.Hook = func(op disk.Op, _ string) error {
		if op == disk.Sync {
			syncs++
		} else if unreadable {
			return syscall.EIO
		}
		return nil
	}
	r, keys := newRig(t, o), []string{"a", "a/begun", "a/run/0", "b"}
	must(t, r.UpdateHistory(nil, []HistoryUpdate{{Applied: Applied{Start: 9}}}))
	r.wantTidy()
	for round := range int64(3) {
		syncs = 0
		must(t, r.UpdateHistory(nil, []HistoryUpdate{{keys[:3], Applied{Start: round + 1}}, {keys[1:2], Applied{}}, {keys[2:3], Applied{Start: 7}}}))
		want := []Applied{{Start: round + 1}, {}, {Start: 7}, {}}
		for _, reader := range []*rig{r, newRig(t, Options{Out: r.out})} {
			if got, err := reader.History(nil, keys); err != nil || !slices.Equal(got, want) || syncs != 3 {
				t.Errorf("got %v, %v after %d syncs", got, err, syncs)
			}
		}
	}
	unreadable = true
	_, err := r.History(nil, keys)
	wantIs(t, err, syscall.EIO)
}

func FuzzApplied(f *testing.F) {
	payloads, _, _ := parseFrames(appendApplied(nil, Applied{Start: -1}, []historyKey{{1}, {2}}))
	f.Add(payloads[0])
	f.Fuzz(func(t *testing.T, payload []byte) {
		a, keys := parseApplied(payload)
		again, _, _ := parseFrames(appendApplied(nil, a, keys))
		if len(keys) > 0 && (!bytes.HasPrefix(payload, again[0]) || len(payload)-len(again[0]) >= len(historyKey{})) {
			t.Errorf("got %+v for %d keys", a, len(keys))
		}
	})
}
