package sender

import (
	"fmt"
	"time"

	"downpour/internal/protocol/sendcore"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/udp"
)

// A twoWay is a destination that answers.
type twoWay struct {
	destination
	run *sendcore.Run
	// heard is called, without the lock, after each report.
	heard func()
}

func (t *transfer) newTwoWay(k *socket, to udp.Peer, symbolSize, expected int) *twoWay {
	d := &twoWay{heard: func() {}}
	d.run = sendcore.NewRun(sendcore.RunConfig{
		Config: d.init(t, k, to, symbolSize), Expected: expected, Timeout: t.Timeout,
		Changed: func(m *sendcore.Member) {
			t.emit(describe(m))
			t.changed.Raise()
		},
	})
	d.core, d.offer, d.refresh = d.run, d.run.Offer(), d.follow
	d.tooBig = func() error {
		size := t.symbolSize(k, to)
		d.with(func(time.Duration) { d.run.TooBig(size) })
		return nil
	}
	return d
}

func (d *twoWay) report(from udp.Peer, h wire.Header, compressed []byte) {
	news := false
	d.with(func(now time.Duration) { news = d.run.Report(now, from.Addr, h, compressed) })
	if news {
		d.socket.Heard(from.Interface)
		d.heard()
	}
}

// follow keeps the run in step with the stream and with the path's MTU.
func (d *twoWay) follow(now time.Duration) {
	if d.stream != nil {
		d.run.Forget(d.stream.oldest())
	}
	if d.run.Shrink(now) {
		size := d.offer.SymbolSize
		d.view.symbolSize = size
		d.notice("the path to %v does not carry packets of that size; going on with %d bytes",
			d.peer.Addr, d.envelope(d.peer)+wire.BlockHeaderSize+size)
	}
}

// finish tells the receivers that the run is over, and why if it ended early.
func (d *twoWay) finish(err error) {
	d.with(func(now time.Duration) { d.run.Close(now, closingReason(err)) })
}

// account adds a destination that is over to the summary.
func (d *twoWay) account(sum *Summary) {
	d.socket.route(d.id, nil)
	d.mu.Lock()
	defer d.mu.Unlock()
	sum.Sent += d.run.Sent()
	sum.Feedback += d.run.Feedback
	sum.Reports.Raw += d.run.ReportsRaw
	sum.Reports.Compressed += d.run.ReportsCompressed
	for _, m := range d.run.Members() {
		sum.Receivers = append(sum.Receivers, describe(m))
	}
}

func describe(m *sendcore.Member) Receiver {
	outcomes := [...]Outcome{sendcore.Receiving: Receiving, sendcore.Done: Done, sendcore.Failed: Failed, sendcore.Lost: Lost}
	return Receiver{
		ID: fmt.Sprintf("%016x", m.ID), Label: m.Label, Address: m.Address,
		Outcome: outcomes[m.State], Reason: m.Reason,
	}
}

// A census counts the receivers of some destinations.
type census struct {
	receiving, done, failed, lost int
	// unanswered counts the destinations that nobody has answered from.
	unanswered int
}

func (c census) all() int { return c.receiving + c.done + c.failed + c.lost }

func takeCensus(destinations []*twoWay) (c census) {
	for _, d := range destinations {
		d.mu.Lock()
		c.receiving += d.run.Headcount().Receiving
		c.done += d.run.Headcount().Done
		c.failed += d.run.Headcount().Failed
		c.lost += d.run.Headcount().Lost
		if len(d.run.Members()) == 0 {
			c.unanswered++
		}
		d.mu.Unlock()
	}
	return c
}

// progress sums up destinations. Where they differ it speaks of the one that is furthest behind.
func (t *transfer) progress(destinations []*twoWay) Progress {
	offer, c := t.cache.offer(), takeCensus(destinations)
	p := Progress{
		Phase: Waiting, Files: offer.Entries, Total: total(&offer), Sent: t.summary.Sent,
		Receivers: c.all(), Finished: c.done, Failed: c.failed + c.lost,
	}
	held := offer.Blocks + 1
	for _, d := range destinations {
		d.mu.Lock()
		run := d.run.Progress()
		p.Sent += d.run.Sent()
		if run.Held < held {
			held, p.Phase = run.Held, Sending
			p.Rate, p.Capacity, p.Loss, p.RTT, p.Limit = run.Rate, run.Capacity, run.Loss, run.RTT, run.Limit
			if run.Checking {
				p.Phase = Checking
			}
			if m := run.LimitedBy; m != nil {
				p.LimitedBy = fmt.Sprintf("%s (%v)", m.Label, m.Address.Addr())
			}
		}
		d.mu.Unlock()
	}
	if t.stream != nil && p.Limit == "source" && t.stream.full() {
		p.Limit = "receiver"
	}
	if held < offer.Blocks {
		p.Done = int64(float64(offer.Bytes) * float64(held) / float64(offer.Blocks))
	} else if c.receiving+c.done > 0 {
		p.Done = offer.Bytes
	}
	return p
}
