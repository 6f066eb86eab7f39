package rate

import "time"

// A Controller sets the pace for one destination, a group or a host. It is not
// safe for concurrent use.
type Controller struct {
	config    Config
	sender    senderState
	algorithm algorithm
	pacer     pacer
	group
	sample sample // the last one; kept here so that it is not allocated

	room           uint64        // packets that the limiting receiver can take beyond its highest
	hadRoomAt      time.Duration // when the limiting receiver last had any room
	lackedRoomAt   time.Duration // when it last had too little room, or dropped packets itself
	sentFullAt     time.Duration // when a full packet last left
	reportDueSince time.Duration // since when a report has been due
	timeouts       int           // in a row
	staleBefore    uint64        // the first packet after the last timeout or startup; earlier samples are stale
}

const (
	defaultPacketSize = 1500
	// defaultRTT stands in until there is a measurement.
	defaultRTT = 100 * time.Millisecond

	minReportEvery = time.Millisecond
	maxReportEvery = 250 * time.Millisecond
	// bytesPerReport keeps reports of 90 bytes to 0.5% of the data.
	bytesPerReport = 18_000
	// A calm path loses at most calmLoss. Its reports are up to maxCalmReportEvery and calmBytesPerReport apart.
	calmLoss           = 0.002
	maxCalmReportEvery = 30 * time.Millisecond
	calmBytesPerReport = 192 << 10

	minTimeout = 100 * time.Millisecond
	// maxHalvings bounds how far silence lowers the pace.
	maxHalvings = 30
	// maxCatchUp is how much missed sending time is made up for under a fixed or capped rate.
	maxCatchUp = 100 * time.Millisecond
	// statusMemory is how long Status names a limit after it last applied.
	statusMemory = 200 * time.Millisecond

	// A sample needs enough reports for the least delay among them to be free of
	// noise, and enough packets to show a rate.
	sampleReports    = 3
	minSamplePackets = 8
	// lossSamplePackets is the least for a sample that must show the loss by itself, unless that
	// would take too long.
	lossSamplePackets = 2 * initialWindow
)

// NewController returns a controller with no receivers.
func NewController(config Config) *Controller {
	c := &Controller{config: config, room: unlimited}
	c.sender.packet, c.sender.ceiling = defaultPacketSize, maxRate
	if config.PacketSize > 0 {
		c.sender.packet = float64(config.PacketSize)
	}
	if config.Max > 0 {
		c.sender.ceiling = min(config.Max, maxRate)
	}
	switch config.Algorithm {
	case Fixed:
		c.algorithm = fixed(max(config.Rate, 1))
	case UDT:
		c.algorithm = newUDT(&c.sender, config.Seed)
	default:
		c.algorithm = newAuto(&c.sender)
	}
	return c
}

// Allow returns how many full packets may leave now, back to back. When that is
// none, next is when to ask again; a report may allow some sooner.
func (c *Controller) Allow(now time.Duration) (packets int, next time.Duration) {
	c.watchSilence(now)
	pace := c.fill(now)
	if c.sender.next%pairEvery == 1 && now-c.sentFullAt < minBurst {
		packets = 1 // the rest of a pair
	}
	var gather time.Duration
	if c.limiting != nil {
		gather = gatherFor(pace, c.limiting.delays.depth)
	}
	paid, next := c.pacer.allow(pace, c.sender.packet, gather)
	open := c.windowLeft(now)
	if open == 0 {
		// A trickle goes on, or lost packets or a lost report would close the window for good.
		probe := c.sentFullAt + max(2*c.rtt(), 2*c.ReportEvery(), synInterval)
		if c.room == 0 {
			probe = c.sentFullAt + c.timeout()
		}
		if next = max(next, probe); now >= probe {
			open = 1
		}
	}
	packets = max(packets, int(min(uint64(paid), open)))
	if packets == 0 {
		return 0, min(next, now+maxReportEvery)
	}
	if (c.sender.next+uint64(packets))%pairEvery == 1 {
		packets++
	}
	return packets, now
}

// Gathering reports whether the last call of Allow held packets back only for the pace, and only for
// a few milliseconds. A report is then no reason to ask again sooner.
func (c *Controller) Gathering() bool {
	return c.pacer.wake != 0 && c.pacer.wake-c.pacer.filled <= maxGather+time.Nanosecond && c.windowLeft(c.pacer.filled) > 0
}

// fill brings the pacer up to now and returns the pace.
func (c *Controller) fill(now time.Duration) Rate {
	pace := c.pace()
	var burst, bank time.Duration
	if c.limiting != nil {
		// The queue emptied while the send loop was late. The burst refills it a little beyond its
		// known depth, so a deeper queue is discovered on exactly those hosts whose stalls need one.
		burst = c.limiting.delays.depth * 5 / 4
	}
	// Time lost to a late source is made up for too, but not time in which the source had paused.
	paused := c.sender.idleAt >= c.sentFullAt && (c.sentFullAt == 0 || now-c.sentFullAt > maxCatchUp)
	switch {
	case paused:
	case pace == c.sender.ceiling:
		bank = maxCatchUp
	default:
		bank = c.algorithm.bank()
	}
	c.pacer.fill(now, pace, c.sender.packet, burst, bank)
	if c.algorithm.inStartup() || c.sender.idleAt >= c.sentFullAt {
		c.pacer.missed = 0 // the window or the source held the packets back
	}
	c.sender.missed = c.pacer.missed
	return pace
}

// windowLeft returns how many more packets both the algorithm's window and the receiver's allow.
func (c *Controller) windowLeft(now time.Duration) uint64 {
	if c.limiting == nil {
		return unlimited
	}
	unreported := c.sender.next - min(c.limiting.highest+1, c.sender.next)
	if unreported >= c.room {
		c.lackedRoomAt, c.sender.idleAt = now, now
	}
	window := min(c.room, c.algorithm.window())
	return window - min(unreported, window)
}

func (c *Controller) pace() Rate {
	pace := c.algorithm.pace(c.rtt())
	switch c.config.Algorithm {
	case Fixed:
		return min(pace, c.sender.ceiling)
	case Auto:
		pace /= Rate(int64(1) << c.timeouts)
	}
	return c.sender.bound(pace)
}

func (c *Controller) rtt() time.Duration {
	if c.limiting == nil || c.limiting.RTT() == 0 {
		return defaultRTT
	}
	return c.limiting.RTT()
}

// timeout returns how long the limiting receiver may be silent. It allows for a
// run of lost reports on a congested way back.
func (c *Controller) timeout() time.Duration {
	if c.config.Algorithm == UDT && c.limiting != nil {
		return max(time.Duration(c.timeouts+1)*(c.rtt()+4*c.limiting.delays.rttVar)+synInterval, minTimeout)
	}
	return max(2*c.rtt()+12*c.ReportEvery(), minTimeout)
}

// watchSilence lowers the pace, and looks for another limiting receiver, each
// time that packets go unreported for too long.
func (c *Controller) watchSilence(now time.Duration) {
	if c.limiting == nil || c.sentFullAt <= c.reportDueSince-c.timeout() {
		c.reportDueSince = now // nothing was sent, so nothing is due
	}
	if now-c.reportDueSince < c.timeout() {
		return
	}
	c.reportDueSince = now
	if p := c.latest; p != nil && p != c.limiting && p.heard > c.limiting.heard {
		c.setLimiting(now, p)
		return
	}
	c.timeouts, c.staleBefore = min(c.timeouts+1, maxHalvings), c.sender.next
	c.algorithm.timeout()
}

// Sent records packets that left together, numbered from firstSeq, of so many IP
// bytes in all. Control packets need not ask Allow, but must be recorded. The time
// must be taken before the packets are handed to the socket, which may block.
func (c *Controller) Sent(now time.Duration, firstSeq uint64, packets, bytes int) {
	if packets <= 0 || firstSeq < c.sender.next {
		return
	}
	c.fill(now)
	c.pacer.spend(float64(bytes))
	c.sender.add(now, firstSeq, packets, bytes)
	if c.isFull(bytes / packets) {
		if now-c.sentFullAt > c.timeout() && c.timeouts == 0 {
			c.reportDueSince = now
		}
		c.sentFullAt = now
	}
}

func (c *Controller) isFull(size int) bool { return float64(size) >= c.sender.packet*0.9 }

// Idle records that the sender was allowed to send but had nothing ready.
func (c *Controller) Idle(now time.Duration) { c.sender.idleAt = now }

// Report takes a receiver's feedback. It ignores feedback that is out of date,
// impossible, or from a receiver that has left.
func (c *Controller) Report(now time.Duration, p *Peer, f Feedback) {
	if p.index < 0 || f.Highest < p.highest {
		return
	}
	d, ok := c.sender.find(f.Highest)
	if !ok || f.empty() {
		return
	}
	first, beforeData := p.RTT() == 0, p.delays.measured == 0
	alive := first || f.Highest > p.highest || f.Highest+1 == c.sender.next
	m := p.observe(now, f, d, c.isFull(d.size), pacing{c.pace(), c.algorithm.capacity(), p == c.limiting})
	if alive {
		p.heard = now
	}
	c.noteReport(now, p, f)
	// Some samples are thrown away. One that spans a silence, or the wait before the data, would show
	// too low a rate. One that spans startup, or has packets from before its peer's role changed, would
	// show congestion that the algorithm has already answered.
	stale := p.from.seq < c.staleBefore
	if p == c.limiting {
		stale = beforeData || c.timeouts > 0
	}
	if stale || p.from.seq < p.staleBefore || first || p.delays.measured == 0 {
		if sent := m.seq - p.from.seq; !first && sent > 2*initialWindow && 3*m.lost.since(p.from.lost) > int(sent) {
			c.noteCongestion(now, p, c.pace(), true) // even a stale sample rules out a trial if it lost a third
		}
		p.beginSample(m)
	}
	if p == c.limiting {
		c.onLimitingReport(now, p, f, alive)
	}
	if c.sampleComplete(p, m) {
		c.sample = p.finishSample(m, &c.sender, p == c.limiting && c.algorithm.mayOvershoot(p, p.from.seq), c.targetQueue(p))
		c.onSample(now, p, &c.sample)
	}
}

// targetQueue returns the queue that p may have because the algorithm keeps or tolerates it.
func (c *Controller) targetQueue(p *Peer) time.Duration {
	targetQueue := c.algorithm.targetQueue(c.limiting)
	if p != c.limiting {
		targetQueue += c.limiting.delays.tolerance()
	}
	return targetQueue
}

// onLimitingReport handles a report of the limiting receiver.
func (c *Controller) onLimitingReport(now time.Duration, p *Peer, f Feedback, alive bool) {
	if c.room = uint64(f.window.value()); c.room > 0 {
		c.hadRoomAt = now
	}
	if alive {
		c.reportDueSince, c.timeouts = now, 0
	}
	c.algorithm.report(now, p, f)
}

// sampleComplete reports whether the peer's sample is long enough to end at m.
func (c *Controller) sampleComplete(p *Peer, m snapshot) bool {
	packets, span := float64(m.seq-p.from.seq), m.sent-p.from.sent
	switch {
	case packets < minSamplePackets || span <= 0:
		return false
	case p.wasSlow && packets < lossSamplePackets && span < time.Second:
		// This sample alone gives the ambient loss, from which all the repair that the peer has waited
		// for is sized.
		return false
	case p != c.limiting:
		return packets >= initialWindow
	case span < p.delays.jitter.sampleSpan(c.algorithm.inStartup()):
		return false
	case c.algorithm.inStartup() && 3*float64(m.lost.since(p.from.lost)) > packets:
		// Heavy loss may end startup, so it must be seen over more than a few packets.
		return packets >= initialWindow*3/4
	case c.algorithm.inStartup():
		return p.reports >= sampleReports-1 || packets >= initialWindow/2 && p.seen.sent == 0
	}
	return p.reports >= sampleReports && packets >= c.algorithm.samplePackets(p)
}

// ReportEvery returns how often the limiting receiver should report.
func (c *Controller) ReportEvery() time.Duration {
	rtt := c.rtt()
	if c.algorithm.inStartup() {
		return min(max(rtt/16, minReportEvery), 2*synInterval)
	}
	pace := c.sender.bound(c.algorithm.pace(rtt))
	if c.config.Algorithm == UDT {
		return synInterval // UDT's window and increase assume this interval
	}
	// A queue on the way back lengthens the round trip, and so thins the reports.
	return min(max(synInterval, min(rtt/8, 5*synInterval), pace.timeFor(bytesPerReport), c.calmReportEvery(pace)), maxReportEvery)
}

// calmReportEvery returns how far apart reports may be on a calm path, and 0 on any other. Each
// report wakes the sender. A path is calm if it has little to repair, and if its queue is long
// enough to forgive a late answer.
func (c *Controller) calmReportEvery(pace Rate) time.Duration {
	p := c.limiting
	if p == nil || p.delays.jitter.rough() || p.delays.depth <= p.delays.leastRTT.value() {
		return 0
	}
	if loss, _ := p.Loss(); loss > calmLoss {
		return 0
	}
	return min(2*p.delays.depth, maxCalmReportEvery, pace.timeFor(calmBytesPerReport))
}

// Status returns the controller's state.
func (c *Controller) Status() Status {
	s := Status{Rate: c.pace(), Capacity: c.algorithm.capacity(), RTT: c.farthest.rtt, Limit: "network"}
	if p := c.limiting; p != nil {
		s.RTT = max(s.RTT, p.RTT())
		s.Loss, _ = p.Loss()
		if s.Rate == maxRate { // UDT's slow start has a window but no pace
			s.Rate = c.sender.bound(rateOf(float64(c.algorithm.window())*c.sender.packet, c.rtt()+synInterval))
		}
	}
	lately := func(t time.Duration) bool { return t > 0 && c.pacer.filled-t < statusMemory }
	switch {
	case lately(c.lackedRoomAt):
		s.Limit = "receiver"
	case lately(c.sender.idleAt):
		s.Limit = "source"
	case s.Rate == c.sender.ceiling:
		s.Limit = "max-rate"
	case c.config.Algorithm == Fixed:
		s.Limit = "rate"
	}
	return s
}
