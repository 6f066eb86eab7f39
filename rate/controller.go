package rate

import "time"

// A Controller sets the pace for one destination, a group or a host. It is not
// safe for concurrent use.
type Controller struct {
	config Config
	sending
	law   law
	pacer pacer
	group
	sample sample // the last one; kept here so that it is not allocated

	room     uint64        // packets that the limiting receiver can take beyond its highest
	opened   time.Duration // when it last had any
	cramped  time.Duration // when it last had too little, or dropped packets itself
	probed   time.Duration // when a full packet last left
	waiting  time.Duration // since when a report has been due
	timeouts int           // in a row
	spoilt   uint64        // the first packet after the last timeout or start
}

const (
	defaultPacketSize = 1500
	// defaultRTT stands in until there is a measurement.
	defaultRTT = 100 * time.Millisecond

	minReportEvery = time.Millisecond
	maxReportEvery = 250 * time.Millisecond
	// bytesPerReport keeps reports of 90 bytes to 0.5% of the data.
	bytesPerReport = 18_000

	minTimeout = 100 * time.Millisecond
	// maxHalvings bounds how far silence lowers the pace.
	maxHalvings = 30
	// bankedTime is how much missed sending time a rate set by hand makes up.
	bankedTime = 100 * time.Millisecond
	// statusMemory is how long Status names a limit after it last applied.
	statusMemory = 200 * time.Millisecond

	// A sample needs enough reports for the least delay among them to be free of
	// noise, and enough packets to show a rate.
	sampleReports    = 3
	minSamplePackets = 8
)

// NewController returns a controller with no receivers.
func NewController(config Config) *Controller {
	c := &Controller{config: config, room: unlimited}
	c.packet, c.ceiling = defaultPacketSize, maxRate
	if config.PacketSize > 0 {
		c.packet = float64(config.PacketSize)
	}
	if config.Max > 0 {
		c.ceiling = min(config.Max, maxRate)
	}
	switch config.Algorithm {
	case Fixed:
		c.law = fixed(max(config.Rate, 1))
	case UDT:
		c.law = newUDT(&c.sending, config.Seed)
	default:
		c.law = newAuto(&c.sending)
	}
	return c
}

// Allow returns how many full packets may leave now, back to back. When that is
// none, next is when to ask again; a report may allow some sooner.
func (c *Controller) Allow(now time.Duration) (packets int, next time.Duration) {
	c.watchSilence(now)
	pace := c.fill(now)
	if c.next%pairEvery == 1 && now-c.probed < minBurst {
		packets = 1 // the rest of a pair
	}
	paid, next := c.pacer.allow(pace, c.packet)
	open := c.open(now)
	if open == 0 {
		// A trickle goes on, or lost packets or a lost report would close the window for good.
		probe := c.probed + max(2*c.rtt(), 2*c.ReportEvery(), syn)
		if c.room == 0 {
			probe = c.probed + c.timeout()
		}
		if next = max(next, probe); now >= probe {
			open = 1
		}
	}
	packets = max(packets, int(min(uint64(paid), open)))
	if packets == 0 {
		return 0, min(next, now+maxReportEvery)
	}
	if (c.next+uint64(packets))%pairEvery == 1 {
		packets++
	}
	return packets, now
}

// fill brings the pacer up to now and returns the pace.
func (c *Controller) fill(now time.Duration) Rate {
	pace := c.pace()
	var burst, bank time.Duration
	if c.limiting != nil {
		// The queue emptied while the loop was late. Refilling it a little beyond its
		// known depth finds a deeper one on just those hosts that need it.
		burst = c.limiting.delays.depth * 5 / 4
	}
	// A source that was late is made up for too, but not one that had paused.
	paused := c.idled >= c.probed && (c.probed == 0 || now-c.probed > bankedTime)
	if !paused && (c.config.Algorithm == Fixed || pace == c.ceiling) {
		bank = bankedTime
	}
	c.pacer.fill(now, pace, c.packet, burst, bank)
	return pace
}

// open returns how many more packets the law's window and the receiver's admit.
func (c *Controller) open(now time.Duration) uint64 {
	if c.limiting == nil {
		return unlimited
	}
	unreported := c.next - min(c.limiting.highest+1, c.next)
	if unreported >= c.room {
		c.cramped, c.idled = now, now
	}
	window := min(c.room, c.law.window())
	return window - min(unreported, window)
}

func (c *Controller) pace() Rate {
	pace := c.law.pace(c.rtt())
	switch c.config.Algorithm {
	case Fixed:
		return min(pace, c.ceiling)
	case Auto:
		pace /= Rate(int64(1) << c.timeouts)
	}
	return c.bound(pace)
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
		return max(time.Duration(c.timeouts+1)*(c.rtt()+4*c.limiting.delays.rttVar)+syn, minTimeout)
	}
	return max(2*c.rtt()+12*c.ReportEvery(), minTimeout)
}

// watchSilence lowers the pace, and looks for another limiting receiver, each
// time that packets go unreported for too long.
func (c *Controller) watchSilence(now time.Duration) {
	if c.limiting == nil || c.probed <= c.waiting-c.timeout() {
		c.waiting = now // nothing was sent, so nothing is due
	}
	if now-c.waiting < c.timeout() {
		return
	}
	c.waiting = now
	if p := c.latest; p != nil && p != c.limiting && p.heard > c.limiting.heard {
		c.appoint(now, p)
		return
	}
	c.timeouts, c.spoilt = min(c.timeouts+1, maxHalvings), c.next
	c.law.timeout()
}

// Sent records packets that left together, numbered from firstSeq, of so many IP
// bytes in all. Control packets need not ask Allow, but must be recorded. The time
// must be taken before the packets are handed to the socket, which may block.
func (c *Controller) Sent(now time.Duration, firstSeq uint64, packets, bytes int) {
	if packets <= 0 || firstSeq < c.next {
		return
	}
	c.fill(now)
	c.pacer.spend(float64(bytes))
	c.add(now, firstSeq, packets, bytes)
	if c.isFull(bytes / packets) {
		if now-c.probed > c.timeout() && c.timeouts == 0 {
			c.waiting = now
		}
		c.probed = now
	}
}

func (c *Controller) isFull(size int) bool { return float64(size) >= c.packet*0.9 }

// Idle records that the sender was allowed to send but had nothing ready.
func (c *Controller) Idle(now time.Duration) { c.idled = now }

// Report takes a receiver's feedback. It ignores feedback that is out of date,
// impossible, or from a receiver that has left.
func (c *Controller) Report(now time.Duration, p *Peer, f Feedback) {
	if p.index < 0 || f.Highest < p.highest {
		return
	}
	d, ok := c.find(f.Highest)
	if !ok || f.empty() {
		return
	}
	first, beforeData := p.RTT() == 0, p.delays.measured == 0
	alive := first || f.Highest > p.highest || f.Highest+1 == c.next
	m := p.observe(now, f, d, c.isFull(d.size), c.pace())
	if alive {
		p.heard = now
	}
	c.hear(now, p, f)
	// A sample that spans a silence, or the wait before the data, would show no rate.
	// One that spans a start, or the time before its peer was limiting, would show
	// what the law has since mended.
	stale := p.from.seq < c.spoilt
	if p == c.limiting {
		stale = beforeData || c.timeouts > 0 || c.appointed
	}
	if stale || first || p.delays.measured == 0 {
		p.begin(m)
	}
	if p == c.limiting {
		c.lead(now, p, f, alive)
	}
	if c.ripe(p, m) {
		c.sample = p.finish(m, &c.sending, p == c.limiting && c.law.pushing(p.from.seq), c.cushion(p))
		c.weigh(now, p, &c.sample)
	}
}

// cushion returns the queue that p may have because the law keeps or tolerates it.
func (c *Controller) cushion(p *Peer) time.Duration {
	cushion := c.law.cushion(c.limiting)
	if p != c.limiting {
		cushion += c.limiting.delays.tolerance()
	}
	return cushion
}

// lead takes a report of the limiting receiver.
func (c *Controller) lead(now time.Duration, p *Peer, f Feedback, alive bool) {
	c.appointed = false
	if c.room = uint64(f.window.value()); c.room > 0 {
		c.opened = now
	}
	if alive {
		c.waiting, c.timeouts = now, 0
	}
	c.law.report(now, p, f)
}

// ripe reports whether the peer's sample may end at m.
func (c *Controller) ripe(p *Peer, m mark) bool {
	packets, span := float64(m.seq-p.from.seq), m.sent-p.from.sent
	switch {
	case packets < minSamplePackets || span <= 0:
		return false
	case p != c.limiting:
		return packets >= firstFlight
	case c.law.searching() && 3*float64(m.lost.since(p.from.lost)) > packets:
		// Heavy loss may end the start, so it must rest on more than a few packets.
		return packets >= firstFlight*3/4
	case c.law.searching():
		return p.reports >= sampleReports-1 || packets >= firstFlight/2 && p.seen.sent == 0
	}
	return p.reports >= sampleReports && packets >= c.law.samplePackets(p)
}

// ReportEvery returns how often the limiting receiver should report.
func (c *Controller) ReportEvery() time.Duration {
	rtt := c.rtt()
	if c.law.searching() {
		return min(max(rtt/16, minReportEvery), 2*syn)
	}
	thrifty := c.bound(c.law.pace(rtt)).timeFor(bytesPerReport)
	if c.config.Algorithm == UDT {
		return syn // its window and its increase count on this
	}
	// A queue on the way back lengthens the round trip, and so thins the reports.
	return min(max(syn, min(rtt/8, 5*syn), thrifty), maxReportEvery)
}

// Status returns the controller's state.
func (c *Controller) Status() Status {
	s := Status{Rate: c.pace(), Capacity: c.law.capacity(), RTT: c.farthest.rtt, Limit: "network"}
	if p := c.limiting; p != nil {
		s.RTT = max(s.RTT, p.RTT())
		s.Loss, _ = p.Loss()
		if s.Rate == maxRate { // UDT's slow start has a window but no pace
			s.Rate = c.bound(rateOf(float64(c.law.window())*c.packet, c.rtt()+syn))
		}
	}
	lately := func(t time.Duration) bool { return t > 0 && c.pacer.filled-t < statusMemory }
	switch {
	case lately(c.cramped):
		s.Limit = "receiver"
	case lately(c.idled):
		s.Limit = "source"
	case s.Rate == c.ceiling:
		s.Limit = "max-rate"
	case c.config.Algorithm == Fixed:
		s.Limit = "rate"
	}
	return s
}
