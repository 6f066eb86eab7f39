package relist

import (
	"slices"
	"testing"
	"time"
)

const (
	second = time.Second
	rest   = 5 * second
)

// firstDue looks at the files once a second from start on, and returns when a new listing is due.
func firstDue(s *Settler, start time.Duration, delivered bool, changes func(now time.Duration) []Change) time.Duration {
	for now := start; now < time.Hour; now += second {
		if s.Look(now, changes(now)); s.Due(now, delivered) {
			return now
		}
	}
	return -1
}

// writtenUntil returns the change of a file that is written each second until then.
func writtenUntil(path string, now, end time.Duration) Change {
	return Change{path, FileChange, uint64(min(now, end))}
}

func TestWhenANewListingIsDue(t *testing.T) {
	for name, c := range map[string]struct {
		changes func(now time.Duration) []Change
		want    time.Duration
	}{
		"nothing":    {func(time.Duration) []Change { return nil }, -1},
		"a deletion": {func(time.Duration) []Change { return []Change{{"f", OtherChange, 0}} }, 0},
		"a folder":   {func(time.Duration) []Change { return []Change{{"d", FolderChange, 0}} }, 0},
		"a slow copy, and its folder": {func(now time.Duration) []Change {
			return []Change{{"d", FolderChange, 0}, writtenUntil("d/f", now, 20*second)}
		}, 20*second + rest},
		"a file that never rests": {func(now time.Duration) []Change { return []Change{writtenUntil("log", now, time.Hour)} }, maxHold},
		"a file beside that one": {func(now time.Duration) []Change {
			return []Change{writtenUntil("f", now, 0), writtenUntil("log", now, time.Hour)}
		}, rest},
		"files that come close together": {func(now time.Duration) []Change {
			return []Change{writtenUntil("a", now, 0), writtenUntil("b", now, 0)}[:min(2, 1+now/(2*second))]
		}, 2*second + rest},
		"files that keep coming": {func(now time.Duration) (changes []Change) {
			for at := time.Duration(0); at <= now; at += second {
				changes = append(changes, writtenUntil(at.String(), now, 0))
			}
			return changes
		}, rest + maxGather},
	} {
		if got := firstDue(NewSettler(rest), 0, true, c.changes); got != c.want {
			t.Errorf("%s: due at %v, want %v", name, got, c.want)
		}
	}
}

func TestAFirstScanGoesByMtimes(t *testing.T) {
	s := NewSettler(rest)
	wantTreated(t, s.Treat(0, "old", 1, rest), List)
	wantTreated(t, s.Treat(0, "from the future", 1, -time.Hour), List)
	wantTreated(t, s.Treat(0, "new", 1, 2*second), Withhold)
	wantTreated(t, s.Treat(0, "log", 1, 0), Withhold)
	if !s.DelaysStart(0, 0) {
		t.Error("the start does not wait for new files")
	}
	wantTreated(t, s.Treat(3*second, "new", 1, rest), List)
	wantTreated(t, s.Treat(3*second, "log", 2, 0), Withhold)
	if s.DelaysStart(3*second, 0) {
		t.Error("the start waits for a file that is still being written")
	}
	s.Began([]string{"log"})
	if first, again := s.TakeWaiting(3*second), s.TakeWaiting(3*second); !slices.Equal(first, []string{"log"}) || len(again) > 0 {
		t.Errorf("waiting: %q, then %q", first, again)
	}
	wantTreated(t, s.Treat(maxHold, "log", 3, 0), Snapshot)
}

func TestAFileThatFailedRestsAnew(t *testing.T) {
	s := NewSettler(rest)
	wantTreated(t, s.Treat(0, "db", 1, 0), Withhold)
	s.Failed(maxHold, "db")
	wantTreated(t, s.Treat(maxHold+second, "db", 1, time.Hour), Withhold)
	wantTreated(t, s.Treat(maxHold+rest, "db", 1, time.Hour), Snapshot)
}

func TestNewNamesCutOnlyAFewTransfersShort(t *testing.T) {
	s := NewSettler(0)
	spool := func(now time.Duration) []Change { return []Change{writtenUntil(now.String(), now, 0)} }
	for range 2 { // a delivery starts the count anew
		for cut := range time.Duration(maxCuts) {
			if at := firstDue(s, cut*second, false, spool); at != cut*second {
				t.Fatalf("change %d is due at %v", cut, at)
			}
			s.Ended(false, false)
			s.Began(nil)
		}
		if at := firstDue(s, maxCuts*second, false, spool); at != -1 {
			t.Errorf("one more transfer is cut short at %v", at)
		}
		if !s.Due(time.Hour, true) {
			t.Error("the change is not due after a delivery")
		}
		s.Ended(true, false)
		s.Began(nil)
	}
}

// list scans files that have all just been written, begins a transfer, and returns those that are withheld.
func list(s *Settler, now time.Duration, files ...Change) (withheld []string) {
	for _, f := range files {
		if s.Treat(now, f.Path, f.Version, 0) == Withhold {
			withheld = append(withheld, f.Path)
		}
	}
	s.Began(withheld)
	return withheld
}

func busyLog(now time.Duration) []Change { return []Change{writtenUntil("log", now, time.Hour)} }

func TestTheWaitForALogEndsWithAListingThatLasts(t *testing.T) {
	s := NewSettler(rest)
	for range maxCuts {
		s.Ended(false, false)
	}
	if list(s, 0, busyLog(0)...); !s.Provisional() {
		t.Fatal("a listing without the log is not provisional")
	}
	if at := firstDue(s, 0, false, busyLog); at != maxHold {
		t.Fatalf("the log is due at %v", at)
	}
	s.Ended(true, false)
	withheld := list(s, maxHold, append(busyLog(maxHold), Change{"new", FileChange, 1})...)
	if s.Provisional() || !slices.Equal(withheld, []string{"new"}) {
		t.Fatalf("Provisional is %v, without %q", s.Provisional(), withheld)
	}
	if at := firstDue(s, maxHold, false, busyLog); at != -1 {
		t.Errorf("the awaited listing is cut short at %v", at)
	}
	s.Ended(true, false)
	if list(s, time.Hour, Change{"newer", FileChange, 1}); !s.Provisional() {
		t.Error("no new wait begins after a delivery")
	}
}

func TestAFileThatFailsOrVanishesIsNotWaitedFor(t *testing.T) {
	s := NewSettler(rest)
	list(s, 0, busyLog(0)...)
	s.Ended(true, false)
	list(s, maxHold, busyLog(maxHold)...)
	s.Ended(false, true)
	s.Failed(maxHold, "log")
	if withheld := list(s, maxHold, busyLog(maxHold)...); len(withheld) != 1 || s.Provisional() {
		t.Errorf("after a failure, Provisional is %v, without %q", s.Provisional(), withheld)
	}

	s = NewSettler(rest)
	list(s, 0, busyLog(0)...)
	if s.Look(second, nil); !s.Due(second, false) {
		t.Error("the listing stays provisional after the file has vanished")
	}
}

func TestALogThatWasSentAsItStoodStaysListedUntilItRests(t *testing.T) {
	s := NewSettler(rest)
	list(s, 0, busyLog(0)...)
	list(s, maxHold, busyLog(maxHold)...)
	now := maxHold + 2*rest
	s.Look(now, busyLog(now))
	if withheld := list(s, now, busyLog(now)...); len(withheld) > 0 {
		t.Error("the log drops out of the next listing")
	}
	s.Look(now+rest, nil)
	if withheld := list(s, now+2*rest, busyLog(now+2*rest)...); len(withheld) == 0 {
		t.Error("a new write after a rest is not held back")
	}
}

func TestGrowthWaitsForRunningPulls(t *testing.T) {
	s := NewSettler(0)
	s.Look(0, busyLog(0))
	if !s.GrowthWaits(time.Hour, false) || !s.GrowthWaits(maxHold-second, true) {
		t.Error("a pull is cut short for growth")
	}
	if s.GrowthWaits(maxHold, true) {
		t.Error("pulls that overlap keep an overdue change out")
	}
}
