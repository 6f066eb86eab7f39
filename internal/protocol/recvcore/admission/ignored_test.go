package admission

import (
	"testing"
	"time"
)

func TestARunIsIgnoredForAWhile(t *testing.T) {
	var g Ignored
	if g.Heard(0, 1) {
		t.Error("a run is ignored that was never added")
	}
	g.Add(0, 1, false)
	if !g.Heard(ignoreFor, 1) || g.Heard(ignoreFor, 2) {
		t.Error("only the run that was added should be ignored")
	}
	if g.Heard(ignoreFor+1, 1) || len(g.runs) > 0 {
		t.Error("the run is remembered after its time")
	}
}

func TestARunIsIgnoredForAsLongAsItGoesOn(t *testing.T) {
	var g Ignored
	g.Add(0, 1, true)
	for now := ignoreFor; now <= 10*ignoreFor; now += ignoreFor {
		if !g.Heard(now, 1) {
			t.Fatalf("the run is let back in after %v", now)
		}
	}
	if g.Heard(11*ignoreFor+1, 1) {
		t.Error("the run is still ignored after a long silence")
	}
}

// Of two runs that are as old, the lower id goes first, so that a seed replays.
func TestTheOldestIgnoredRunMakesRoom(t *testing.T) {
	const evicted, now = 24, time.Second
	var g Ignored
	// The runs come two at a time, and later ones have lower ids.
	idOf := func(i int) uint64 { return uint64((maxIgnored - 1 - i) ^ 1) }
	for i := range maxIgnored {
		g.Add(time.Duration(i/2), idOf(i), false)
	}
	g.Add(now, idOf(maxIgnored-1), false)
	if len(g.runs) != maxIgnored {
		t.Fatalf("adding a known run again left %d runs", len(g.runs))
	}
	for i := range evicted {
		g.Add(now, uint64(2*maxIgnored+i), false)
		if g.Heard(now, idOf(i)) || len(g.runs) != maxIgnored {
			t.Fatalf("run %d should have made room, and %d runs are kept", idOf(i), len(g.runs))
		}
	}
}
