package recvcore

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"time"

	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/recvcore/report"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
)

// maxRuns is how many runs of one transfer are followed at once.
const maxRuns = 8

var errOtherContent = errors.New("another sender has other bytes under the same names, sizes and times")

// accepts reports whether a run that makes this offer would add to the transfer.
// Any other becomes a transfer of its own, and is judged by itself.
func (t *transfer) accepts(o *wire.Offer) bool {
	own := t.offer()
	sameListing := o.ID == own.ID && !o.Stream && !own.Stream && o.Name == own.Name && o.Several == own.Several &&
		o.Entries == own.Entries && o.Bytes == own.Bytes && o.Blocks == own.Blocks && o.ListingPages == own.ListingPages
	pin, pinned := t.index.Pinned()
	switch {
	case !sameListing || t.outcome.err != nil || !bytes.Equal(t.shared.config.Signer(o), t.signer()):
		return false
	case t.stage != receiving && (t.shared.config.Subscribe || t.stage > telling):
		return false // a subscriber checks its files anew for a run that comes so late
	case o.OneWay && !t.inOrder && !t.hasOnly(o):
		return false // a pass cannot be asked again for what other content has displaced or spoilt
	case pinned:
		// A later run must not be refused along with one that may yet turn out to have other bytes.
		return o.Ended && o.End == pin && (own.Ended || o.Start <= own.Start)
	case o.Ended && own.Ended:
		return o.End == own.End
	}
	return t.history == nil || !t.history.Older(o)
}

// hasOnly reports whether every run that has added to the transfer has announced the same digest as o.
func (t *transfer) hasOnly(o *wire.Offer) bool {
	return !t.mixed && !slices.ContainsFunc(t.runs, func(n *run) bool { return !sameEnd(n.offer(), o) })
}

// sameEnd reports whether two offers are known to be of the same bytes.
func sameEnd(a, b *wire.Offer) bool { return a.Ended && b.Ended && a.End == b.End }

// makeRoom drops a run that is gone if there are too many, and reports whether another fits.
func (t *transfer) makeRoom(now time.Duration) bool {
	if len(t.runs) >= maxRuns {
		oldest := slices.MinFunc(t.runs, func(a, b *run) int { return cmp.Compare(a.session.HeardAt, b.session.HeardAt) })
		if s := oldest.session; s.Status.Closed || now-s.HeardAt > minLive/2 {
			t.drop(oldest, welcomeBack)
		}
	}
	return len(t.runs) < maxRuns
}

// follow adds a run.
func (t *transfer) follow(now time.Duration, id uint64, o *wire.Offer, from Peer) *run {
	c := &t.shared.config
	n := &run{id: id, peer: from, speaker: c.Random()}
	n.sealer = seal.NewSealer(c.Key, n.speaker)
	n.source = t.index.Follow(id, *o)
	n.session = report.NewSession(n.speaker, *o, &t.blocks.Holdings, &n.source.Pages)
	n.session.HeardAt, t.totals.heardAt, t.totals.sender = now, now, from
	t.runs = append(t.runs, n)
	if o.Start > t.offer().Start {
		t.ticket.Offer = *o
	}
	if t.setup.started {
		n.session.Join(now, t.setup.hello)
	}
	if t.trustsOutput() {
		t.lookAgain(now)
	}
	return n
}

// trustsOutput reports whether blocks count as settled that may lie under their final
// names, where anyone could have changed them since. Every new run has them checked again,
// unless that is under way. A single file that is being staged is out of everyone's reach.
func (t *transfer) trustsOutput() bool {
	b := t.blocks
	return t.stage == receiving && !t.inOrder && b.Written() > 0 && (t.offer().Entries > 1 || b.FoundLocal()) && !b.Comparing()
}

// announced takes a run's latest offer.
func (t *transfer) announced(now time.Duration, n *run) {
	o := n.offer()
	if o.Start == t.offer().Start {
		t.ticket.Offer = *o
	}
	t.index.Announced(n.source, *o)
	if o.SymbolSize != t.blocks.SymbolSize() && t.stage == receiving && !t.runs.laterIsLive(now, n) {
		t.blocks.Resize(o.SymbolSize)
		t.runs.changed(now)
	}
}

// settleDispute decides between a run and the index, when they differ on a page. The
// later run wins. Where start times can be believed, it does even if its sender is gone.
func (t *transfer) settleDispute(now time.Duration, n *run) {
	c := &t.shared.config
	_, pinned := t.index.Pinned()
	switch {
	case t.stage != receiving && c.Subscribe:
		t.drop(n, welcomeBack)
	case c.Authenticated() && n.offer().Start < t.offer().Start:
		t.dismiss(now, n, admission.ErrRollback)
	case t.stage != receiving, t.runs.laterIsLive(now, n), pinned && t.index.Proved(), t.inOrder && t.blocks.Started():
		t.dismiss(now, n, errOtherContent)
	default:
		for _, other := range t.runs {
			if other != n && other.live(now) {
				t.dismiss(now, other, admission.ErrOutdated)
			} else if other != n {
				t.drop(other, welcomeBack)
			}
		}
		t.shared.notice("the sender's content has changed; checking what is here again")
		t.ticket.Offer = *n.offer()
		t.changeVersion(now)
	}
}

// dismiss drops a run for good, and tells its sender why.
func (t *transfer) dismiss(now time.Duration, n *run, why error) {
	t.shared.notice("a sender of %q at %v is ignored: %v", t.offer().Name, n.peer.Addr, why)
	n.session.Join(now, t.setup.hello)
	n.session.Fail(now, why.Error())
	t.drop(n, tellAndIgnore)
}
