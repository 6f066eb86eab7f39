package rate

import "time"

// A flush now and then drains all the delay that is put down to jitter. Some of that
// delay may be a queue, which would otherwise become part of the base delay and so grow without end.
type flush struct {
	next, until time.Duration
	base        time.Duration // the base delay at the last sample
}

// flushBeyond is how much more the first flush drains. The link then idles for that long, unless the base delay itself
// holds a queue, which another flow had built before this one began.
const flushBeyond = 15 * time.Millisecond

// flushHiddenQueue begins or continues a flush after a sample. It goes on while the base delay falls.
func (a *auto) flushHiddenQueue(now time.Duration, p *Peer, s *sample) {
	f, round := &a.flush, p.RTT()+s.span()
	settled := !s.standing && !a.lossTest.running() && s.from.seq >= a.lastCut.seq
	fell := f.next > 0 && f.base-p.delays.base.value() > minBurst
	f.base = p.delays.base.value()
	switch {
	case a.startup:
		a.drain = 0 // startup leaves it alone, and would grow no more than it withholds
	case fell && now < f.until+2*round:
		a.drain, f.until = maxDrain, now+round
	case now >= f.next && settled && p.delays.allowance() > minBurst:
		hidden := p.delays.excess
		if f.next == 0 {
			hidden += flushBeyond
		}
		a.drain = min(max(a.drain, hidden.Seconds()/s.span().Seconds()), maxDrain)
		f.next, f.until = now+emptyEvery, now+time.Duration(float64(hidden)/maxDrain)
	case now+s.span()/2 < f.until:
		a.drain = maxDrain
	}
}
