package recvcore

import (
	"slices"
	"time"

	"downpour/internal/protocol/recvcore/admission"
)

// A route leads from a run's id to the run and its transfer.
type route struct {
	run *run
	// transfer is nil for a run that was dismissed, and is kept only until its sender has heard why.
	transfer *transfer
}

// routes are the runs that are followed, and those that are ignored.
type routes struct {
	all     []*route
	byID    map[uint64]*route
	latest  *route
	ignored admission.Ignored
}

// find returns nil for a run that is not followed.
func (r *routes) find(id uint64) *route {
	if r.latest == nil || r.latest.run.id != id {
		r.latest = r.byID[id]
	}
	return r.latest
}

func (r *routes) add(n *run, t *transfer) *route {
	if r.byID == nil {
		r.byID = map[uint64]*route{}
	}
	added := &route{n, t}
	r.all, r.byID[n.id] = append(r.all, added), added
	return added
}

func (r *routes) remove(id uint64) {
	r.all = slices.DeleteFunc(r.all, func(other *route) bool { return other.run.id == id })
	delete(r.byID, id)
	r.latest = nil
}

// collect takes away the runs that a transfer has dropped.
func (r *routes) collect(now time.Duration, t *transfer) {
	for _, d := range t.dropped {
		if d.fate == tellAndIgnore {
			r.byID[d.run.id].transfer = nil
			continue
		}
		if r.remove(d.run.id); d.fate != welcomeBack {
			r.ignored.Add(now, d.run.id, d.fate == ignoreForGood)
		}
	}
	t.dropped = nil
}

// expire ignores the dismissed runs that have heard why, or are gone.
func (r *routes) expire(now time.Duration) {
	for i := len(r.all) - 1; i >= 0; i-- {
		if n := r.all[i].run; r.all[i].transfer == nil && (n.session.Over() || !n.live(now)) {
			r.remove(n.id)
			r.ignored.Add(now, n.id, true)
		}
	}
}
