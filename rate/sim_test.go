package rate

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"downpour/internal/testbed/netsim/network"
)

const (
	ms         = time.Millisecond
	packetSize = 1500
	smallSize  = 80
	roomy      = 1 << 20 // a window that never closes
)

// A path describes the simulated network between a sender and its receivers.
type path struct {
	mbit       float64
	rtt, queue time.Duration
	loss, run  float64 // run is the mean length of a run of losses, if they are bursty
	policed    bool    // queue is then the depth of the policer's bucket
	// stalls is the mean time between the moments, of 5 to 30 ms, at which each
	// host and a hop before the bottleneck stand still.
	stalls time.Duration
	busy   bool          // the hosts are short of processor time, so their timers are often late
	jitter time.Duration // mean of a delay for each packet, before the bottleneck
	// After the bottleneck, packets are delayed in order by up to spread, which is drawn for each packet
	// or about every hold. They arrive at multiples of clump.
	spread, hold, clump time.Duration
	// reorder is the share of packets held back after that, by up to holdback.
	reorder  float64
	holdback time.Duration
	// merge is how long a receiver's card gathers packets, which then share one timestamp.
	merge time.Duration
}

func (p path) String() string {
	s := fmt.Sprintf("%gM,rtt=%v,queue=%v,loss=%g", p.mbit, p.rtt, p.queue, p.loss)
	if p.run > 0 {
		s += fmt.Sprintf(",run=%g", p.run)
	}
	if p.policed {
		s += ",policed"
	}
	if p.busy {
		s += ",busy"
	}
	if p.reorder > 0 {
		s += fmt.Sprintf(",reorder=%g", p.reorder)
	}
	names := [...]string{"holdback", "stalls", "merge", "jitter", "spread", "hold", "clump"}
	for i, d := range [...]time.Duration{p.holdback, p.stalls, p.merge, p.jitter, p.spread, p.hold, p.clump} {
		if d > 0 {
			s += fmt.Sprintf(",%s=%v", names[i], d)
		}
	}
	return s
}

// bottleneck shapes as Linux's tbf must: above 100 Mbit/s it passes half a
// millisecond at once, so that packet pairs overestimate.
func (p path) bottleneck() *network.Link {
	l := &network.Link{Rate: p.mbit * 1e6, Queue: p.queue, Delay: p.rtt / 2, Police: p.policed}
	l.Spread, l.Hold, l.Clump = p.spread, p.hold, p.clump
	switch {
	case p.policed:
		l.Bucket = max(int(Rate(l.Rate).bytesIn(p.queue)), 4*packetSize)
	case p.mbit > 100:
		l.Bucket = int(Rate(l.Rate).bytesIn(ms / 2))
	default:
		l.Bucket = packetSize + 86
		l.Queue += Rate(l.Rate).timeFor(packetSize) / 16
	}
	return l
}

// A world is one bottleneck and the flows that cross it.
type world struct {
	network.Clock
	path   path
	neck   *network.Link
	random *rand.Rand
}

func newWorld(p path, seed uint64) *world {
	w := &world{path: p, neck: p.bottleneck(), random: rand.New(rand.NewPCG(seed, 1))}
	w.neck.Seed = seed
	return w
}

// A staller is something that now and then stands still.
type staller struct{ from, until time.Duration }

// resumes returns when s can do what is due at t. The times asked about must not fall.
func (w *world) resumes(s *staller, t time.Duration) time.Duration {
	for w.path.stalls > 0 && t >= s.until {
		s.from = s.until + time.Duration(w.random.ExpFloat64()*float64(w.path.stalls))
		s.until = s.from + time.Duration(5*math.Pow(6, w.random.Float64())*float64(ms))
	}
	if t < s.from {
		return t
	}
	return max(t, s.until)
}

// A flow is a sender, driven as the real loop drives a controller.
type flow struct {
	world *world
	*Controller
	card      network.Link
	host, hop staller
	fanOut    staller // after the bottleneck
	receivers []*receiver
	seq       uint64
	alarm     int // counts wake-ups, so that only the newest one set fires
	wakeAt    time.Duration
	gathering bool // a report does not wake it
	dataFrom  time.Duration
	stopped   bool
	source    *source // nil for endless data
	told      *Peer
	toldEvery time.Duration
	toldAt    time.Duration

	sent, passed, overflowed float64 // bytes offered to the bottleneck, and their fate
}

// A receiver meters what reaches it and reports.
type receiver struct {
	flow       *flow
	peer       *Peer
	meter      Meter
	last, back network.Link // after the bottleneck, and the way back
	host       network.Link // what the host can process; its drops are overruns
	reader     staller
	inbox      []delivery
	drift      float64
	window     int
	every      time.Duration // 0 unless it was told that it is limiting
	rarely     time.Duration
	reported   time.Duration
	dead       bool
	impatient  bool    // it reports without waiting for late packets
	gaps       uint64  // in the sequence, however late they were filled
	got        float64 // bytes
}

type delivery struct {
	Arrival
	overrun bool
	every   time.Duration // what a control packet tells this receiver
}

// start adds a flow, whose receivers have joined by the time that data starts.
func (w *world) start(config Config, receivers int) *flow {
	config.PacketSize, config.Seed = packetSize, w.random.Uint64()
	f := &flow{world: w, Controller: NewController(config), dataFrom: w.Now() + w.path.rtt + 20*ms}
	f.card = network.Link{Rate: 40e9, Queue: time.Second, Jitter: w.path.jitter, Seed: config.Seed}
	for range receivers {
		f.join()
	}
	f.wake()
	return f
}

func (f *flow) join() *receiver {
	p := f.world.path
	r := &receiver{
		flow: f, peer: f.Join(f.world.Now()), window: roomy, rarely: 200 * ms, reported: -time.Hour,
		last:  network.Link{Loss: p.loss, LossRun: p.run, Reorder: p.reorder, Holdback: p.holdback, Seed: f.world.random.Uint64()},
		back:  network.Link{Loss: p.loss, Delay: p.rtt/2 + 50*time.Microsecond, Jitter: ms / 4, Seed: f.world.random.Uint64()},
		drift: (f.world.random.Float64() - 0.5) * 200e-6,
	}
	f.receivers = append(f.receivers, r)
	r.poll()
	return r
}

// lateness is that of a Go timer: up to a millisecond, and now and then several.
func (w *world) lateness() time.Duration {
	if w.random.IntN(200) == 0 || w.path.busy && w.random.IntN(8) == 0 {
		return time.Duration(w.random.Int64N(int64(5 * ms)))
	}
	return ms/10 + time.Duration(w.random.Int64N(int64(ms)))
}

func (f *flow) wake() {
	if f.stopped {
		return
	}
	now := f.world.Now()
	next := now + 5*ms
	f.gathering = false
	switch resumes := f.world.resumes(&f.host, now); {
	case resumes > now:
		next = resumes
	case now < f.dataFrom:
		f.control()
		f.Idle(now)
	default:
		next = f.sendData()
	}
	f.alarm++
	alarm := f.alarm
	f.wakeAt = next
	f.world.At(next+f.world.lateness(), func() {
		if alarm == f.alarm {
			f.wake()
		}
	})
}

func (f *flow) sendData() (next time.Duration) {
	for {
		packets, next := f.Allow(f.world.Now())
		if f.source != nil && packets > 0 {
			if packets = f.source.take(f.world.Now(), packets); packets == 0 {
				f.Idle(f.world.Now())
				next += 2 * ms
			}
		}
		if packets == 0 {
			f.gathering = f.Gathering()
			changed := f.told != f.Limiting() || (f.ReportEvery()-f.toldEvery).Abs() > f.toldEvery/4
			if f.seq%pairEvery != 1 && (changed || f.world.Now()-f.toldAt > max(100*ms, 4*f.toldEvery)) {
				f.control()
			}
			return next
		}
		f.Sent(f.world.Now(), f.seq, packets, packets*packetSize)
		for range packets {
			f.transmit(packetSize)
		}
	}
}

// control sends a small packet that names the limiting receiver.
func (f *flow) control() {
	f.told, f.toldEvery, f.toldAt = f.Limiting(), f.ReportEvery(), f.world.Now()
	f.Sent(f.world.Now(), f.seq, 1, smallSize)
	f.transmit(smallSize)
}

func (f *flow) transmit(size int) {
	a := Arrival{Seq: f.seq, Size: size, Full: size == packetSize}
	f.seq++
	f.sent += float64(size)
	at, _ := f.card.Pass(f.world.Now(), size)
	at, ok := f.world.neck.Pass(f.world.resumes(&f.hop, at), size)
	if !ok {
		f.overflowed += float64(size)
		return
	}
	f.passed += float64(size)
	at = f.world.resumes(&f.fanOut, at)
	for _, r := range f.receivers {
		if a.At, ok = r.last.Pass(at, size); !ok || r.dead {
			continue
		}
		d := delivery{Arrival: a}
		if !a.Full && f.told == r.peer {
			d.every = f.toldEvery
		}
		if r.host.Rate > 0 {
			_, ok = r.host.Pass(a.At, size)
			d.overrun = !ok
		}
		r.deliver(d)
	}
}

// deliver puts a packet in the inbox, in the order of arrival.
func (r *receiver) deliver(d delivery) {
	if merge := r.flow.world.path.merge; merge > 0 {
		d.At = d.At.Truncate(merge) + merge
	}
	i := len(r.inbox)
	for i > 0 && r.inbox[i-1].At > d.At {
		i--
	}
	d.Merged = i > 0 && r.inbox[i-1].At == d.At
	r.inbox = slices.Insert(r.inbox, i, d)
}

// clock converts to the receiver's own time.
func (r *receiver) clock(t time.Duration) time.Duration {
	return 4290*time.Second + t + time.Duration(float64(t)*r.drift) // its stamps soon wrap
}

func (r *receiver) poll() {
	f := r.flow
	if r.dead || f.stopped {
		return
	}
	r.read()
	every := r.rarely
	if r.every > 0 {
		every = r.every
	}
	if r.got > 0 && (f.world.Now()-r.reported >= every || r.every == 0 && r.meter.Alarmed()) {
		r.report()
	}
	f.world.At(f.world.resumes(&r.reader, f.world.Now()+min(every/4, 5*ms)+f.world.lateness()/2), r.poll)
}

func (r *receiver) read() {
	for len(r.inbox) > 0 && r.inbox[0].At <= r.flow.world.Now() {
		d := r.inbox[0]
		r.inbox = r.inbox[1:]
		if d.overrun {
			r.meter.Overrun(1)
			continue
		}
		if !d.Full {
			r.every = d.every
		}
		r.got += float64(d.Size)
		d.At = r.clock(d.At)
		if r.meter.received > 0 && d.Seq > r.meter.latest.seq+1 {
			r.gaps++
		}
		r.meter.Observe(d.Arrival)
	}
}

func (r *receiver) report() {
	const reportSize = 90
	f := r.flow
	r.reported = f.world.Now()
	if r.impatient {
		r.meter.reorder.wait, r.meter.latest.runs = 0, r.gaps
	}
	feedback := r.meter.Feedback(r.clock(f.world.Now()), r.window)
	r.back.Send(&f.world.Clock, reportSize, func() {
		f.world.At(f.world.resumes(&f.host, f.world.Now()), func() {
			f.Report(f.world.Now(), r.peer, feedback)
			if f.world.Now() >= f.dataFrom && f.wakeAt > f.world.Now()+ms && !f.gathering {
				f.wake()
			}
		})
	})
}

// during runs the world for d, and returns how fast each byte counter grew as a
// part of the bottleneck's rate.
func (w *world) during(d time.Duration, counters ...*float64) []float64 {
	grown := make([]float64, len(counters))
	for i, c := range counters {
		grown[i] = -*c
	}
	w.Run(w.Now() + d)
	for i, c := range counters {
		grown[i] = (grown[i] + *c) / Rate(w.neck.Rate).bytesIn(d)
	}
	return grown
}
