package rate

import "time"

// An audit explains loss that came with no queue. The cause may be a policer, a
// very short queue, or a rise in the ambient loss, and only the last stays when
// the rate falls. So the rate dips to what arrived, again and again, until the
// loss is back at the ambient level or stops falling.
type audit struct {
	loss    tally // before the present dip; empty when no audit is open
	arrived Rate  // likewise
	dips    int
	limited Rate // what arrived before the last dip that lowered the loss; else 0
	before  Rate // the share when the audit began
	start   bool // the loss ended the start, so the ambient level is unknown
}

// suggestive is the evidence of two standard deviations.
const suggestive = 4

func (d *audit) open() bool { return d.loss.sent > 0 }

func (a *auto) beginAudit(now time.Duration, s *sample) {
	a.audit = audit{before: a.share, start: a.starting}
	a.dip(now, s, a.share)
}

// dip lowers the share to what arrived in s, and at least to most.
func (a *auto) dip(now time.Duration, s *sample, most Rate) {
	// A short sample may be a packet off, and a limit is better guessed low.
	a.audit.loss, a.audit.arrived = s.packets, s.arrived*Rate(1-1/s.packets.sent)
	a.audit.dips++
	a.share, a.drain, a.step = min(a.audit.arrived, most)*(1-margin), 0, 0
	if !a.audit.start {
		// The ambient loss is known, and need not be given up as well.
		a.share = max(a.share, min(s.through, most)*decrease)
	}
	a.noteCut(now)
}

// amend takes a sample that was sent before the dip. A policer's bucket may have
// flattered the one that began it.
func (a *auto) amend(s *sample) {
	if d := &a.audit; s.to.seq <= a.cut.seq && s.packets.evidence(d.loss) > suggestive {
		d.loss, d.arrived = s.packets, s.arrived
		a.share = min(a.share, s.arrived*(1-margin))
	}
}

// review takes the first sample sent during a dip.
func (a *auto) review(now time.Duration, p *Peer, s *sample) {
	d := &a.audit
	explained := s.excess == 0 && (!d.start || s.packets.loss() < margin)
	fall := d.loss.evidence(s.packets)
	if d.start && d.dips == 1 {
		fall /= 2 // the start took many samples, and this one was picked for its loss
	}
	// Loss that is still nearer the old sample's than the level means that the level was too low.
	mistaken := explained && !d.start && 2*s.packets.loss() > d.loss.loss()+p.ambient.settled.loss()
	if mistaken {
		p.ambient.settled = p.ambient.settled.plus(d.loss)
	} else if explained || fall > significant || fall > suggestive && d.limited == 0 {
		d.limited = d.arrived
	}
	if !explained {
		if d.dips == 1 || fall > suggestive {
			a.dip(now, s, a.share*decrease)
			return
		}
		p.ambient.adopt(s.packets.plus(d.loss))
	}
	a.share = d.before
	if d.limited > 0 {
		a.meetLimit(min(d.limited/Rate(1-p.ambient.level().loss()), d.before))
	} else {
		a.starting, a.leapt = d.start, now
	}
	a.audit, a.changed = audit{}, a.path.next
}

// meetLimit settles under a limit that an audit found. One loss may have had any
// cause, but the same limit twice is a policer's, and every probe of it costs packets.
func (a *auto) meetLimit(limit Rate) {
	const alike = 0.85
	a.share, a.step, a.limit = limit*(1-margin), 2*minStep, 0
	if min(limit, a.lastLimit) > alike*max(limit, a.lastLimit) {
		a.step, a.limit = minStep/64, limit
	}
	a.lastLimit = limit
}
