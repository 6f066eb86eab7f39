package recvcore

import (
	"bytes"
	"slices"
	"time"

	"downpour/internal/protocol/recvcore/pages"
	"downpour/internal/protocol/recvcore/report"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
)

// minLive is how long a sender that is running can stay unheard, with a few announcements lost.
const minLive = 2 * time.Second

// A run is one sender's attempt at a transfer.
type run struct {
	id      uint64
	session *report.Session
	source  *pages.Source
	peer    Peer
	// signed is the offer as it last travelled, so that it is checked only when it changes.
	signed wire.SignedOffer

	// speaker is our id towards it. acknowledged says that it has heard us.
	speaker      uint64
	sealer       *seal.Sealer
	acknowledged bool
	heardBlocks  bool
	// checked says that the output was found whole while this run was known.
	checked bool
	// recalled says that an earlier process left it half published, whatever the history says.
	recalled bool
}

func (n *run) offer() *wire.Offer { return &n.session.Offer }

// live reports whether the run's sender seems to be running.
func (n *run) live(now time.Duration) bool {
	s := n.session
	return !s.Status.Closed && now-s.HeardAt < minLive+2*s.Status.RTT
}

// repeats reports whether an offer is the one that the run sent last.
func (n *run) repeats(signed wire.SignedOffer) bool {
	return bytes.Equal(n.signed.Encoded, signed.Encoded) && bytes.Equal(n.signed.Signature, signed.Signature) && len(signed.Encoded) > 0
}

// runs are some runs, in the order in which they were first heard.
type runs []*run

func (rs runs) live(now time.Duration) bool {
	return slices.ContainsFunc(rs, func(n *run) bool { return n.live(now) })
}

// anyOver reports whether some sender knows the outcome, or will never hear it.
func (rs runs) anyOver() bool {
	return slices.ContainsFunc(rs, func(n *run) bool { return n.session.Over() })
}

// lastHeard returns the run that was heard last, or nil if there is none.
func (rs runs) lastHeard() (last *run) {
	for _, n := range rs {
		if last == nil || n.session.HeardAt > last.session.HeardAt {
			last = n
		}
	}
	return last
}

// laterIsLive reports whether a run that began after n is live.
func (rs runs) laterIsLive(now time.Duration, n *run) bool {
	return slices.ContainsFunc(rs, func(other *run) bool { return other.offer().Start > n.offer().Start && other.live(now) })
}

// changed tells each run that the holdings or the pages have changed.
func (rs runs) changed(now time.Duration) {
	for _, n := range rs {
		n.session.Changed(now)
	}
}
