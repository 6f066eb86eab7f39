package rate

import (
	"slices"
	"time"
)

// A tally is what a meter had counted up to one packet, which was then the highest.
type tally struct {
	seq           uint64
	at            time.Duration // when that packet arrived
	missing, runs uint64        // packets below it that have not come, and the unbroken runs they are in
}

// A reorderWindow holds a meter's tally back for as long as packets have lately come late. Without it,
// packets that are only overtaken would be reported as lost, and the sender would repair them and slow down.
// Where packets keep their order, it holds nothing back.
type reorderWindow struct {
	wait    time.Duration
	tallies [8]tally // oldest first; the first is the last one that was reported, or newer
	count   int
}

const (
	// minTallyGap is the least time between the tallies that are kept.
	minTallyGap = 250 * time.Microsecond
	// reorderMemory is how long it takes for the wait to be forgotten.
	reorderMemory = 8 * time.Second
)

// advance takes the tally of a new highest packet, and keeps enough of them to span the wait.
func (w *reorderWindow) advance(t tally) {
	if w.count > 0 {
		gap := t.at - w.tallies[w.count-1].at
		if gap < max(w.wait/time.Duration(len(w.tallies)-2), minTallyGap) {
			return
		}
		w.wait = fade(w.wait, gap, reorderMemory)
	}
	if w.count == len(w.tallies) {
		w.drop(1)
	}
	w.tallies[w.count] = t
	w.count++
}

func (w *reorderWindow) drop(n int) { w.count = copy(w.tallies[:], w.tallies[n:w.count]) }

// fill takes a packet that came late out of the tallies that miss it, including the latest.
func (w *reorderWindow) fill(a Arrival, latest *tally) {
	kept := w.tallies[:w.count]
	i := slices.IndexFunc(kept, func(t tally) bool { return t.seq > a.Seq })
	first := *latest
	if i < 0 {
		i = len(kept)
	} else {
		first = kept[i]
	}
	// The wait rises only part of the way, so that one stray packet does not delay all reports.
	w.wait += max(min((a.At-first.at)*5/4+minTallyGap, maxJitter)-w.wait, 0) / 4

	// Which packets are missing is not kept. A late one is taken to close a run, unless that is the only
	// run since the tally before and has other packets.
	if i > 0 {
		first.missing, first.runs = first.missing-kept[i-1].missing, first.runs-kept[i-1].runs
	}
	var closed uint64
	if first.runs > 1 || first.runs == first.missing {
		closed = min(first.runs, 1)
	}
	for j := range kept[i:] {
		kept[i+j].missing--
		kept[i+j].runs -= closed
	}
	latest.missing--
	latest.runs -= closed
}

// settled returns the newest tally whose missing packets have had their time. It never goes back.
func (w *reorderWindow) settled(now time.Duration, latest tally) tally {
	if w.wait < minTallyGap || now-latest.at >= w.wait {
		w.tallies[0], w.count = latest, 1
	}
	for w.count > 1 && now-w.tallies[1].at >= w.wait {
		w.drop(1)
	}
	return w.tallies[0]
}
