package sender

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"downpour/internal/protocol/sendcore"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/udp"
)

// A twoWay is a sendcore.Run with the destination that sends its packets and the socket
// that brings its reports. The destination's lock guards the run.
type twoWay struct {
	dest   *destination
	run    *sendcore.Run
	socket *socket
	// host is the destination as the user wrote it, or empty for a group or a puller.
	host string
	// attendance has the receivers of earlier tries.
	attendance *sendcore.Attendance
}

func newTwoWay(env *environment, t *transfer, k *socket, to udp.Peer, symbolSize, expected int) *twoWay {
	dest, config := newDestination(env, t.cache, k, to, symbolSize)
	host := env.settings.hosts[to.Addr]
	attendance := t.attendanceAt(to.Addr)
	attendance.Begin(env.clock.now(), env.settings.Timeout)
	run := sendcore.NewRun(sendcore.RunConfig{
		Config: config, Expected: expected, Timeout: env.settings.Timeout, Pulled: env.settings.Serve != "",
		Changed: func(m *sendcore.Member) {
			attendance.Heard(m)
			env.events.emit(describe(m, host))
			t.changed.Raise()
		},
	})
	dest.setCore(run)
	dest.beforeSend = func(now time.Duration) {
		if t.stream != nil {
			run.Forget(t.stream.oldest())
		}
		if run.Shrink(now) {
			env.events.notice("the path to %v does not carry packets of that size; going on with %d bytes",
				dest.name, config.Envelope+wire.BlockHeaderSize+run.Offer().SymbolSize)
		}
	}
	dest.onTooBig = func() error {
		fits := k.symbolSize(to)
		dest.update(func(time.Duration) { run.TooBig(fits) })
		return nil
	}
	return &twoWay{dest: dest, run: run, socket: k, host: host, attendance: attendance}
}

// listen passes the run its reports, until stopListening is called. It calls accepted,
// without the lock, after each report that the run accepts.
func (w *twoWay) listen(accepted func()) {
	w.socket.route(w.dest.id, func(from udp.Peer, h wire.Header, compressed []byte) {
		var ok, sooner bool
		w.dest.inspect(func() {
			deadline := w.run.Deadline()
			ok = w.run.Report(w.dest.clock.now(), from.Addr, h, compressed)
			sooner = w.run.Deadline() < deadline
		})
		if sooner {
			w.dest.sleeper.Interrupt()
		}
		if ok {
			w.socket.conn.Heard(w.dest.peer.Addr, from, h.Speaker)
			accepted()
		}
	})
}

func (w *twoWay) stopListening() { w.socket.unroute(w.dest.id) }

func (w *twoWay) start() { w.dest.update(func(time.Duration) { w.run.Start() }) }

// close tells the receivers that the run is over, and why if err is not nil.
func (w *twoWay) close(err error) {
	w.dest.update(func(now time.Duration) { w.run.Close(now, closingReason(err)) })
}

// addTo adds a run that is over to the summary.
func (w *twoWay) addTo(sum *Summary) {
	w.dest.inspect(func() {
		sum.Sent += w.run.Sent()
		sum.Feedback += w.run.Feedback
		sum.Reports.Raw += w.run.ReportsRaw
		sum.Reports.Compressed += w.run.ReportsCompressed
		for _, m := range w.attendance.End(w.run.Members(), w.run.Offer().End) {
			sum.Receivers = append(sum.Receivers, describe(m, w.host))
		}
	})
	sum.Reused = leastReused(sum.Receivers)
}

func leastReused(receivers []Receiver) (least int64) {
	first := true
	for i := range receivers {
		if r := &receivers[i]; r.Outcome == Done && (first || r.Reused < least) {
			least, first = r.Reused, false
		}
	}
	return least
}

func snapshots(runs ...*twoWay) []sendcore.Snapshot {
	all := make([]sendcore.Snapshot, len(runs))
	for i, w := range runs {
		w.dest.inspect(func() {
			all[i] = w.run.Snapshot()
			all[i].Count = all[i].Count.Plus(w.attendance.Absent(w.dest.clock.now()))
		})
	}
	return all
}

func describe(m *sendcore.Member, host string) Receiver {
	outcomes := [...]Outcome{
		sendcore.Receiving: Receiving, sendcore.Done: Done, sendcore.Failed: Failed, sendcore.Lost: Lost, sendcore.Stopped: Stopped,
	}
	return Receiver{
		ID: fmt.Sprintf("%016x", m.ID), Label: m.Label, Address: m.Address,
		Outcome: outcomes[m.State], Reason: m.Reason, Host: host, Loss: m.Loss, Reused: m.Reused, Outdated: m.Outdated,
	}
}

// displayName returns what a receiver is called in messages. The argument host is its Receiver.Host.
func displayName(label string, address netip.AddrPort, host string) string {
	return fmt.Sprintf("%s (%s)", label, cmp.Or(host, address.Addr().String()))
}

// twoWayProgress sums up a transfer's runs. The rate and its limit are those of the run
// that is furthest behind. The argument sentBefore counts the bytes of runs that are over.
func twoWayProgress(t *transfer, runs []*twoWay, sentBefore int64) Progress {
	offer := t.cache.offer()
	p := Progress{Phase: Waiting, Files: offer.Entries, Total: totalBytes(&offer), Sent: sentBefore}
	var count sendcore.Headcount
	held := offer.Blocks + 1
	for _, w := range runs {
		w.dest.inspect(func() {
			count, p.Sent = count.Plus(w.run.Headcount()), p.Sent+w.run.Sent()
			run := w.run.Progress()
			if p.WorstLoss = max(p.WorstLoss, run.WorstLoss); run.Held >= held {
				return
			}
			held, p.Phase = run.Held, Sending
			p.Rate, p.Capacity, p.Loss, p.RTT, p.Limit = run.Rate, run.Capacity, run.Loss, run.RTT, run.Limit
			if run.Checking {
				p.Phase = Checking
			}
			if run.LimitedBy != nil {
				p.LimitedBy = displayName(run.LimitedBy.Label, run.LimitedBy.Address, "")
			}
		})
	}
	p.Receivers, p.Finished, p.Failed = count.All(), count.Done, count.Failed+count.Lost
	p.Stopped, p.WorstLoss = count.Stopped, max(p.WorstLoss, p.Loss)
	if t.stream != nil && p.Limit == "source" && t.stream.full() {
		p.Limit = "receiver"
	}
	if held < offer.Blocks {
		p.Done = int64(float64(offer.Bytes) * float64(held) / float64(offer.Blocks))
	} else if count.Receiving+count.Done > 0 {
		p.Done = offer.Bytes
	}
	return p
}
