package sendcore

import (
	"encoding/binary"
	"net/netip"
	"testing"
	"time"

	"downpour/internal/base/field"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
	"downpour/rate"
)

const (
	testBlocks = 40
	testK      = 100
	symbolSize = 1000
	envelope   = 48
)

// ready is content that never makes a core wait.
type ready struct{}

func (ready) Page(uint32) (int, bool) { return 100, true }
func (ready) Block(uint32, Recipe, bool) (int, wire.Form, bool) {
	return testK * symbolSize, wire.Plain, true
}
func (ready) SetLink(rate.Rate)               {}
func (ready) Prefetch([]uint32, Recipe, bool) {}
func (ready) Ahead() int                      { return 4 }

// A driver runs a Run by hand.
type driver struct {
	*Run
	t      *testing.T
	now    time.Duration
	bursts []Burst
}

func newDriver(t *testing.T, algorithm rate.Algorithm, stream bool) *driver {
	offer := wire.Offer{Name: "a", Entries: 1, Blocks: testBlocks, SymbolSize: symbolSize, Stream: stream}
	if !stream {
		offer.ListingPages = 1
	}
	config := Config{ID: 1, Offer: offer, Content: ready{}, Envelope: envelope, Rate: rate.Config{Algorithm: algorithm, Rate: 1e8, Max: 1e8}}
	d := &driver{t: t, now: time.Second, Run: NewRun(RunConfig{Config: config, Timeout: time.Second, Changed: func(*Member) {}})}
	d.Start()
	d.play(0)
	return d
}

// play sends for some time, and returns how many symbols of blocks left.
func (d *driver) play(duration time.Duration) (symbols int) {
	for until := d.now + duration; ; {
		b, ok := d.Next(d.now)
		switch {
		case ok:
			if d.bursts = append(d.bursts, b); b.Kind == wire.KindBlock || b.Kind == wire.KindForm {
				symbols += b.Count
			}
		case d.Deadline() <= d.now:
			d.t.Fatalf("at %v there is nothing to send, and the deadline is %v", d.now, d.Deadline())
		case d.Deadline() > until:
			d.now = until
			return symbols
		default:
			d.now = d.Deadline()
		}
	}
}

// raw delivers a message that is stored and not compressed.
func (d *driver) raw(speaker, seq uint64, r *wire.Report) bool {
	return d.Report(d.now, netip.AddrPort{}, wire.Header{Kind: wire.KindReport, Speaker: speaker, Seq: seq}, r.Append([]byte{0}))
}

// report delivers a report of member id, which has seen all packets up to highest.
func (d *driver) report(id, speaker, seq, highest uint64, r wire.Report) {
	var meter rate.Meter
	meter.Observe(rate.Arrival{Seq: highest, At: d.now})
	r.Joining, r.Hello.ID, r.Feedback = true, id, meter.Feedback(d.now, 1<<20)
	d.raw(speaker, seq, &r)
}

func needing(symbols int) wire.Report {
	return wire.Report{Blocks: []wire.Need{{First: 3, End: 4, Symbols: symbols}}}
}

func TestLargestNeedIsSentOnce(t *testing.T) {
	d := newDriver(t, rate.Fixed, false)
	d.report(1, 1, 0, 0, needing(60))
	d.report(2, 2, 0, 0, needing(90))
	for _, step := range []struct {
		name string
		do   func()
		want int
	}{
		{"two needs", func() {}, 90},
		{"a report from before the repair", func() { d.report(1, 1, 1, 0, needing(60)) }, 0},
		{"a larger need from before the repair", func() { d.report(3, 3, 0, 0, needing(95)) }, 5},
		{"a replay", func() { d.report(2, 2, 0, d.out.seq-1, needing(90)) }, 0},
		{"a report after the repair", func() { d.report(2, 2, 5, d.out.seq-1, needing(50)) }, 50},
		{"a report that was overtaken", func() { d.report(2, 2, 4, d.out.seq-1, needing(70)) }, 0},
	} {
		if step.do(); d.play(50*time.Millisecond) != step.want {
			t.Errorf("%s: want %d symbols; the bursts are %+v", step.name, step.want, d.bursts)
		}
	}
}

func TestWholeBlocksGoAsSourceSymbolsOnlyOnce(t *testing.T) {
	d := newDriver(t, rate.Fixed, false)
	for seq := range uint64(3) {
		d.report(1, 1, seq, d.out.seq-1, wire.Report{Blocks: []wire.Need{{First: 0, End: 2}}})
		d.play(50 * time.Millisecond)
	}
	seen, source := map[[2]uint32]bool{}, 0
	for _, b := range d.bursts {
		for id := b.ID; id < b.ID+uint32(b.Count) && b.Kind == wire.KindBlock; id++ {
			if seen[[2]uint32{b.Number, id}] || (id < testK) != (len(seen) < 2*testK) {
				t.Fatalf("symbol %d of block %d was number %d to go", id, b.Number, len(seen))
			}
			if seen[[2]uint32{b.Number, id}] = true; id < testK {
				source++
			}
		}
	}
	if source != 2*testK || len(seen) != 6*testK {
		t.Errorf("%d symbols went, %d of them source symbols", len(seen), source)
	}
}

func TestDelayedReportOfAnEarlierProcessDoesNotUndoDone(t *testing.T) {
	d := newDriver(t, rate.Fixed, false)
	d.report(1, 10, 0, 0, needing(1))
	d.report(1, 11, 0, 0, wire.Report{Done: true})
	d.report(1, 10, 1, 0, needing(1))
	if len(d.Members()) != 1 || d.Headcount().Done != 1 {
		t.Errorf("members %+v", d.Members())
	}
	d.play(restartDelay)
	if d.report(1, 10, 2, 0, needing(1)); d.Headcount().Receiving != 1 {
		t.Error("a process that is running is not served")
	}
}

func TestStrangerMustSayHello(t *testing.T) {
	d := newDriver(t, rate.Fixed, false)
	if d.raw(1, 0, &wire.Report{Done: true}) || len(d.Members()) != 0 {
		t.Error("a report with no hello made a member")
	}
}

// nonsense reads a well-formed report from any bytes. Its numbers are mostly near the true ones.
func nonsense(in *field.Reader, sent uint64) (r wire.Report) {
	number := func(near uint64) uint64 {
		if n := in.Uint(1); n < 240 {
			return n * (near + 1) / 240
		}
		return in.Uint(8) >> (in.Uint(1) % 64)
	}
	flags := in.Uint(1)
	r.Joining, r.OnlySmall, r.Done, r.Failed = flags&3 != 0, flags&4 != 0, flags>>3 == 1, flags>>3 == 2
	r.Stopped = flags>>3 == 3 || flags>>3 == 4
	r.Hello = wire.Hello{ID: number(3), MTU: int(number(wire.MaxMTU*20) % (1 << 16))}
	r.Held, r.Checking = uint32(number(testBlocks)), uint32(number(1))
	feedback := (rate.Feedback{}).Append(nil)
	feedback = feedback[:len(feedback)-1]
	copy(feedback, in.Bytes(len(feedback)))
	r.Feedback, _, _ = rate.ParseFeedback(binary.AppendUvarint(feedback, sent-number(min(sent, 50))))
	r.Hello.Forms, r.Updating, r.Update.Undecided = number(20) > 0, flags&2 != 0, uint32(number(testBlocks)%index.MaxBlocks)
	for _, needs := range []*[]wire.Need{&r.Pages, &r.Blocks, &r.Update.Lists, &r.Update.Patches} {
		var at uint32
		for range in.Uint(1) % 4 {
			need := wire.Need{First: at + uint32(number(8)), Symbols: int(in.Uint(1) % 2 * number(2*testK) % (1 << 16))}
			if need.End = need.First + 1; needs == &r.Update.Patches {
				first := int(in.Uint(1) % testChunks)
				need.Missing = lacking(first, first+1+int(in.Uint(1)%testChunks))
			} else if need.Symbols == 0 {
				need.End += uint32(number(8))
			}
			if level := uint8(in.Uint(1) % 4); need.Symbols > 0 && needs != &r.Pages && needs != &r.Update.Lists {
				need.Form = formOf(Recipe{Class: wire.Class(min(need.Missing.Len(), 1)), Level: level, Missing: need.Missing}).Tag()
			}
			*needs, at = append(*needs, need), need.End
		}
	}
	if first := uint32(in.Uint(1)); first < testBlocks {
		r.Plain = []wire.Need{{First: first, End: first + 2}}
	}
	return r
}

// FuzzReport checks that a run stays consistent whatever its members report.
func FuzzReport(f *testing.F) {
	for seed := range uint64(15) {
		script := make([]byte, 4000)
		for i := range script {
			seed = seed*6364136223846793005 + 1442695040888963407
			script[i] = byte(seed >> 56)
		}
		f.Add(script)
	}
	f.Fuzz(func(t *testing.T, script []byte) {
		in := field.NewReader(script[:min(len(script), 4000)])
		d := newDriver(t, rate.Algorithm(in.Uint(1)%3), in.Uint(1)%4 == 0)
		d.out.config.Content = shrinking{}
		for seq := uint64(0); in.Len() > 0; seq++ {
			r := nonsense(&in, d.out.seq)
			d.raw(in.Uint(1)%5, seq-in.Uint(1)%3, &r)
			d.Shrink(d.now)
			if d.Offer().Stream {
				d.Forget(uint32(seq / 8))
			}
			d.bursts = d.bursts[:0]
			d.play(time.Duration(in.Uint(1)) * 200 * time.Microsecond)
			d.check()
		}
		if d.play(2 * d.group.timeout); d.Headcount().Receiving+d.Headcount().Stopped > 0 || d.play(time.Second) > 0 {
			t.Errorf("the run goes on for %d silent members", d.Headcount().Receiving)
		}
	})
}

func (d *driver) check() {
	for _, b := range d.scheduler.backlogs() {
		checkBacklog(d.t, b)
	}
	var count [states]int
	for _, m := range d.Members() {
		count[m.State]++
	}
	if count != d.group.count {
		d.t.Fatalf("the counts are %v, want %v", d.group.count, count)
	}
	limits := map[wire.Kind]uint32{wire.KindAnnouncement: 1, wire.KindPage: d.Offer().PageLimit(), wire.KindBlock: d.Offer().BlockLimit()}
	limits[wire.KindForm] = limits[wire.KindBlock]
	for _, b := range d.bursts {
		if b.Count < 1 || b.Number >= limits[b.Kind] || int(b.ID)+b.Count > wire.SymbolIDs {
			d.t.Fatalf("burst %+v", b)
		}
	}
}

func TestReportBringsTheDeadlineForwardUnlessOnlyThePaceHoldsDataBack(t *testing.T) {
	d := newDriver(t, rate.Fixed, false)
	d.report(1, 1, 0, 0, wire.Report{})
	d.play(50 * time.Millisecond)
	report := func(seq uint64, room int, r wire.Report) (sooner bool) {
		var meter rate.Meter
		meter.Observe(rate.Arrival{Seq: d.out.seq - 1, At: d.now})
		r.Feedback = meter.Feedback(d.now, room)
		d.raw(1, seq, &r)
		return d.Deadline() <= d.now
	}
	all := wire.Report{Blocks: []wire.Need{{First: 0, End: testBlocks}}}
	if !report(1, 1<<20, all) {
		t.Error("an idle run sleeps through a need")
	}
	if d.play(20 * time.Millisecond); report(2, 0, all) {
		t.Error("a run that waits for its pace is woken")
	}
	if d.play(5 * time.Millisecond); !report(3, 1<<20, all) {
		t.Error("a run sleeps while its window opens")
	}
}

func TestWhatARestartedReceiverWasSentIsNotCountedAsReused(t *testing.T) {
	d := newDriver(t, rate.Fixed, false)
	d.out.offer.Bytes = testBlocks * testK * symbolSize
	d.report(1, 10, 0, 0, wire.Report{Blocks: []wire.Need{{First: 0, End: testBlocks}}})
	d.report(1, 11, 0, 0, wire.Report{Checking: testBlocks})
	d.report(1, 11, 1, 0, wire.Report{Done: true, Reused: 5000})
	d.report(2, 20, 0, 0, wire.Report{Checking: testBlocks})
	d.report(2, 20, 1, 0, wire.Report{Done: true, Reused: 7000})
	if m := d.Members(); m[0].Reused != 0 || m[1].Reused != 7000 {
		t.Errorf("the one that came empty reused %d bytes, and the one with an old copy %d", m[0].Reused, m[1].Reused)
	}

	var a Attendance
	a.End(d.Members(), index.Digest{})
	a.Begin(d.now, time.Minute)
	back := &Member{ID: 1}
	if a.Heard(back); !back.cameEmpty {
		t.Error("the next try has forgotten that the receiver came empty")
	}
}
