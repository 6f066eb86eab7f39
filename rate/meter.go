package rate

import (
	"math"
	"slices"
	"time"
)

// Arrival is one packet as the receiver got it.
type Arrival struct {
	Seq    uint64
	Size   int           // IP bytes
	At     time.Duration // the kernel's timestamp, where there is one
	Full   bool          // a full-size data packet
	Merged bool          // came in one GRO read with the packet before it, so shares its At
}

// A Meter measures the packets of one run at a receiver. The zero value is
// ready. It is not safe for concurrent use.
type Meter struct {
	first      uint64
	received   uint64
	latest     tally
	reorder    reorderWindow
	previous   Arrival
	latestFull bool // the highest packet was a full one

	arrivalGaps, pairGaps gaps
	pairs                 uint16
	pairTime              time.Duration

	overruns         uint16
	nextOverrunAlarm uint64 // further overruns raise no alarm until this many packets have been received
	watch            lossWatch
	alarmed          bool
}

// Observe records a packet. Packets may start at any number and come in any
// order, but duplicates must be filtered out first.
func (m *Meter) Observe(a Arrival) {
	switch {
	case m.received == 0:
		m.first, m.latest = a.Seq, tally{seq: a.Seq, at: a.At}
		m.reorder.advance(m.latest)
	case a.Seq > m.latest.seq:
		if a.Full && m.latestFull && a.Seq == m.latest.seq+1 && a.Seq%pairEvery == 1 {
			m.observePair(a)
		}
		m.watch.recent.sent += float32(a.Seq - m.latest.seq)
		if missing := a.Seq - m.latest.seq - 1; missing > 0 {
			m.latest.missing += missing
			m.latest.runs++
			m.watch.recent.lost += float32(missing)
			m.watch.recent.runs++
		}
		m.latest.seq, m.latest.at = a.Seq, a.At
		m.reorder.advance(m.latest)
	case a.Seq > m.first:
		m.reorder.fill(a, &m.latest)
		m.watch.recent.lost = max(m.watch.recent.lost-1, 0)
	default:
		return
	}
	if m.watch.recent.sent >= watchStretch && m.watch.worsened() {
		m.alarmed = true
	}
	if a.Full && m.previous.Full {
		m.arrivalGaps.add(max(a.At-m.previous.At, 0), a.Merged)
	}
	if a.Seq == m.latest.seq {
		m.latestFull = a.Full
	}
	m.received++
	m.previous = a
}

// observePair records the time between the highest packet and a, which were sent as a pair. It counts
// even if late packets came between them. Those fall mostly into long gaps, and without the long gaps the
// capacity would look too high.
func (m *Meter) observePair(a Arrival) {
	gap := max(a.At-m.latest.at, 0)
	// The gap of a merged pair is zero and means nothing alone. But the mean needs it, to offset the
	// long gap of a pair that straddles two reads.
	m.pairs++
	m.pairTime += gap
	if !a.Merged {
		m.pairGaps.add(gap, false)
	}
}

// Overrun records that this host dropped packets itself, because its socket
// overflowed or its disk is behind.
func (m *Meter) Overrun(packets int) {
	if packets > 0 {
		m.overruns += uint16(min(packets, math.MaxInt16))
		m.alarmed = m.alarmed || m.received >= m.nextOverrunAlarm
		m.nextOverrunAlarm = m.received + watchMemory
	}
}

// Loss returns the smoothed share of packets lost, from 0 to 1.
func (m *Meter) Loss() float64 { return m.watch.past.plus(m.watch.recent).loss() }

// Alarmed reports whether things got clearly worse since the last Feedback, so
// that a receiver that reports rarely should do so early. Steady random loss
// does not raise it.
func (m *Meter) Alarmed() bool { return m.alarmed }

// Feedback returns what to report now. The window is how many more packets the
// receiver has room for; 0 means none at present.
func (m *Meter) Feedback(now time.Duration, window int) Feedback {
	// Few significant bits make a field repeat, and so compress.
	const coarse, exact = 6, mantissaBits + 1
	m.alarmed = false
	f := Feedback{window: compactOf(int64(window), coarse), overruns: m.overruns}
	if m.received == 0 {
		return f
	}
	t := m.reorder.settled(now, m.latest)
	f.Highest = t.seq
	f.arrivedAt = uint32(t.at / time.Microsecond)
	f.hold = compactOf(max(now-t.at, 0).Microseconds()+1, exact)
	f.arrivals = compactOf(int64(math.Round(m.arrivalGaps.rate())), coarse)
	f.capacity = capacityCode(m.pairGaps.rate())
	f.lost = uint24Of(t.missing)
	f.runs = uint24Of(t.runs)
	f.pairs = m.pairs
	f.pairTime = uint24Of(uint64(m.pairTime / pairTick))
	return f
}

// gaps is UDT's filter over the last 64 times between packets.
type gaps struct {
	nanoseconds [64]uint32
	packets     [64]uint8 // how many packets came after each gap, in one read
	count       uint64
}

func (g *gaps) add(gap time.Duration, merged bool) {
	const size = uint64(len(g.packets))
	if merged {
		if last := &g.packets[(g.count-1)%size]; g.count > 0 && *last < math.MaxUint8 {
			*last++
		}
		return
	}
	g.nanoseconds[g.count%size] = uint32(min(max(gap, 1), math.MaxUint32))
	g.packets[g.count%size] = 1
	g.count++
}

// rate returns packets a second: the inverse of the mean of the gaps within a
// factor of 8 of the median. Gaps not yet measured count as one second.
func (g *gaps) rate() float64 {
	const outlier = 8
	var each [len(g.packets)]uint64
	for i := range each {
		each[i] = uint64(time.Second)
		if g.packets[i] > 0 {
			each[i] = max(uint64(g.nanoseconds[i]/uint32(g.packets[i])), 1)
		}
	}
	slices.Sort(each[:])
	median := each[len(each)/2]
	var sum, kept uint64
	for _, gap := range each {
		if gap <= median*outlier && gap*outlier >= median {
			sum += gap
			kept++
		}
	}
	return float64(kept) * float64(time.Second) / float64(sum)
}

// lossWatch compares the loss of each stretch of packets with the loss before it.
type lossWatch struct{ recent, past lossCount }

const (
	watchStretch = 256  // packets in one stretch
	watchMemory  = 4096 // packets in the past
	// An alarm needs loss to rise by watchRise, with evidence that chance gives
	// about once in 10^10 stretches: a group has thousands of receivers.
	watchRise     = 0.05
	watchEvidence = 40
)

// worsened ends the stretch and reports whether it lost clearly more than the past.
func (w *lossWatch) worsened() bool {
	worse := w.recent.loss() > w.past.loss()+watchRise && w.recent.evidence(w.past) > watchEvidence
	*w = lossWatch{past: w.past.plus(w.recent).atMost(watchMemory)}
	return worse
}
