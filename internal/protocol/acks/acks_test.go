package acks

import (
	"math/rand/v2"
	"testing"
	"time"
)

const (
	ms   = time.Millisecond
	tick = 10 * ms
)

const (
	join Message = 1 << iota
	done
)

func TestInboxAgreesWithASet(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var in Inbox
	seen, latest := map[int]bool{}, -1
	for front := 60_000; front < 300_000; front += random.IntN(3) {
		if random.IntN(500) == 0 {
			front += random.IntN(100)
		}
		n := front - random.IntN(40)
		wantFresh, wantNewest := !seen[n] && n >= latest-ackBits, n > latest
		if fresh, newest := in.Accept(uint16(n)); fresh != wantFresh || newest != wantNewest {
			t.Fatalf("Accept(%d) after %d = %v, %v", n, latest, fresh, newest)
		}
		seen[n], latest = true, max(latest, n)
		probe := latest + 2 - random.IntN(40)
		if want := seen[probe] && probe >= latest-ackBits; in.Ack().Has(uint16(probe)) != want {
			t.Fatalf("%+v has %d: want %v", in.Ack(), probe, want)
		}
	}
}

// Packets and acknowledgements are lost, duplicated and reordered, past the wrap.
func TestMessagesArriveOverABadLink(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	var (
		out      Outbox
		in       Inbox
		now      time.Duration
		arrivals = map[int][]func(){}
		posts    int // how many times done was posted
		received int // the latest post that the sender heard of
	)
	carry := func(step int, arrive func()) {
		for random.IntN(3) == 0 {
			at := step + 1 + random.IntN(50)
			arrivals[at] = append(arrivals[at], arrive)
		}
	}
	for step := range 150_000 {
		now += tick
		if out.Pending() == 0 {
			if received != posts {
				t.Fatalf("post %d was dropped before it arrived", posts)
			}
			if random.IntN(10) == 0 {
				out.Post(done)
				posts++
			}
		}
		seq, messages, post := uint16(step), out.Pending(), posts
		out.Sent(now, seq)
		carry(step, func() {
			if fresh, _ := in.Accept(seq); fresh && messages == done {
				received = max(received, post)
			}
		})
		if ack := in.Ack(); in.heard {
			carry(step, func() { out.Acked(now, ack, 0) })
		}
		for _, arrive := range arrivals[step] {
			arrive()
		}
		delete(arrivals, step)
	}
	if posts < 2000 {
		t.Errorf("only %d messages got through", posts)
	}
}

func TestOnlyAPacketThatCarriedAMessageDeliversIt(t *testing.T) {
	var o Outbox
	expect := func(latest uint16, want Message) {
		t.Helper()
		if o.Acked(0, Ack{Latest: latest, Bits: 1<<ackBits - 1}, 0); o.Pending() != want {
			t.Fatalf("after an Ack of %d, pending is %b, want %b", latest, o.Pending(), want)
		}
	}
	o.Post(join)
	expect(0, join) // nothing was sent
	o.Sent(0, 65_535)
	o.Post(done)
	o.Sent(0, 2)
	expect(65_534, join|done) // from before this Outbox
	expect(3, join|done)      // not sent yet
	expect(65_535, done)
	o.Post(done)
	expect(2, done)
	o.Sent(0, 3)
	expect(3, 0)
}

func TestMessageOutlastsASilenceLongerThanTheWrap(t *testing.T) {
	var o Outbox
	o.Post(done)
	for seq := range 1 << 16 {
		o.Sent(0, uint16(seq))
	}
	if o.Acked(0, Ack{Latest: 65_530}, 0); o.Pending() != 0 {
		t.Error("the message is still pending")
	}
}

// A path drives an Outbox with one packet a tick.
type path struct {
	Outbox
	now time.Duration
	seq uint16
}

// run goes on for d with the given round trip, or until the mode changes. It
// returns how long it ran.
func (p *path) run(d, rtt time.Duration) time.Duration {
	start, interval := p.now, p.Interval(tick)
	for p.now-start < d && p.Interval(tick) == interval {
		p.now += tick
		p.seq++
		p.Sent(p.now, p.seq)
		p.Acked(p.now, Ack{Latest: p.seq - uint16(rtt/tick)}, 0)
	}
	return p.now - start
}

func TestRTT(t *testing.T) {
	var o Outbox
	start := 1<<32*time.Microsecond - 50*ms // the stored times wrap
	samples := []struct{ elapsed, held, want time.Duration }{
		{130 * ms, 30 * ms, 100 * ms},
		{200 * ms, 0, 110 * ms},
		{50 * ms, 60 * ms, 110 * ms}, // held for longer than it was away
	}
	for i, s := range samples {
		o.Sent(start, uint16(i))
		o.Acked(start+s.elapsed, Ack{Latest: uint16(i)}, s.held)
		o.Acked(start+900*ms, Ack{Latest: uint16(i)}, s.held) // a late duplicate
		if o.RTT() != s.want {
			t.Errorf("sample %d: RTT = %v, want %v", i, o.RTT(), s.want)
		}
		start += time.Second
	}
}

func TestLongPathIsNotCongestion(t *testing.T) {
	var p path
	if ran := p.run(5*time.Minute, 700*ms); ran < 5*time.Minute || p.RTT() != 700*ms {
		t.Errorf("good mode lasted %v, with an RTT of %v", ran, p.RTT())
	}
}

func TestQueueLongerThanTheTimesKeptIsCongestion(t *testing.T) {
	var p path
	p.run(time.Second, 50*ms)
	if p.run(5*time.Second, 3*time.Second); p.Interval(tick) != 3*tick {
		t.Errorf("still in good mode, with an RTT of %v", p.RTT())
	}
}

func TestLongerRouteBecomesTheBase(t *testing.T) {
	var p path
	p.run(time.Second, 50*ms)
	p.run(time.Second, 400*ms)
	if ran := p.run(time.Hour, 400*ms); ran < baseEpoch || ran > 2*baseEpoch+firstPenalty {
		t.Errorf("bad mode lasted %v", ran)
	}
}

func TestPenalty(t *testing.T) {
	const calm, queued = 50 * ms, 400 * ms
	steps := []struct{ good, penalty time.Duration }{ // in seconds
		{1, 4}, {1, 8}, {9, 16}, {1, 32}, {1, 60}, {1, 60}, {11, 30}, {15, 15}, {900, 1}, {1, 2},
	}
	var p path
	for i, s := range steps {
		p.run(s.good*time.Second, calm)
		if ran := p.run(time.Minute, queued); ran > queued+10*tick || p.Interval(tick) != 3*tick {
			t.Fatalf("step %d: after %v of queueing the interval is %v", i, ran, p.Interval(tick))
		}
		if ran := p.run(time.Hour, calm); ran.Round(time.Second) != s.penalty*time.Second {
			t.Fatalf("step %d: bad mode lasted %v, want %d s", i, ran, s.penalty)
		}
	}
}

func TestWindowAgreesWithASet(t *testing.T) {
	const remembered = (windowWords - 1) * wordBits
	for _, front := range []uint64{0, 1<<32 - 9000, 1<<64 - 1<<24} {
		random := rand.New(rand.NewPCG(3, front))
		var w Window
		seen, highest := map[uint64]bool{}, uint64(0)
		for range 200_000 {
			seq := front - min(front, random.Uint64N(5000))
			fresh := w.Accept(seq)
			highest = max(highest, seq)
			if fresh && seen[seq] || !fresh && !seen[seq] && highest-seq <= remembered {
				t.Fatalf("Accept(%d) = %v, with %d the highest", seq, fresh, highest)
			}
			seen[seq] = seen[seq] || fresh
			if front++; random.IntN(5000) == 0 {
				front += random.Uint64N(10_000)
			}
		}
	}
}

func BenchmarkWindow(b *testing.B) {
	var w Window
	for seq := uint64(0); b.Loop(); seq++ {
		w.Accept(seq)
	}
}
