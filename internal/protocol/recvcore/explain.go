package recvcore

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"downpour/internal/protocol/wire"
)

// explainWait says what a transfer that can do nothing more by itself is waiting for.
func (t *transfer) explainWait(now time.Duration) {
	switch w := &t.waits; {
	case t.ticket.Waiting():
		if w.fedAt = now; now-t.totals.since >= firstHint && !w.toldOfQueue {
			w.toldOfQueue = true
			t.shared.notice("a transfer of %q waits for another that writes to the same names", t.offer().Name)
		}
	case t.runs.live(now):
		t.explainNoData(now)
	case w.mayExplain(now, forSilentSender):
		left := (t.shared.config.Timeout - (now - t.totals.heardAt)).Round(time.Second)
		t.shared.notice("%s. Waiting %v more for a sender", t.standing(), left)
	}
}

// explainNoData says why a sender that is heard may be sending nothing. A stream
// that has begun is only as fast as its source, which needs no explaining.
func (t *transfer) explainNoData(now time.Duration) {
	if now-t.waits.fedAt < firstHint || t.offer().Stream && t.blocks.Written() > 0 || !t.waits.mayExplain(now, forData) {
		return
	}
	if n := t.runs.lastHeard(); n.offer().OneWay || n.acknowledged {
		causes := noDataCauses(n.offer(), n.session.Status.Receivers, n.heardBlocks || t.shared.config.From.IsValid())
		t.shared.notice("the sender is heard, but no data: it may be %s", strings.Join(causes, ", or "))
	} else {
		t.shared.notice("the sender is heard, but our reports do not reach it at %v: a firewall probably drops them. "+
			"Its --bind fixes the port to let through", n.peer.Addr)
	}
}

// noDataCauses returns what a sender may be doing instead of sending to us. The argument
// started says that it is known not to be gathering receivers.
func noDataCauses(o *wire.Offer, receivers int, started bool) (causes []string) {
	if !o.OneWay && !started {
		causes = append(causes, fmt.Sprintf("waiting for more receivers (its --expect or --wait; %d so far)", receivers))
	}
	if o.Stream {
		return append(causes, "waiting for its input")
	}
	if receivers > 1 {
		causes = append(causes, "serving faster receivers first")
	}
	return append(causes, "slow to read its files")
}

// stuckOnOutput reports whether a block, a checkpoint or the publishing has been waiting for the output for long.
func (t *transfer) stuckOnOutput(now time.Duration) bool {
	syncing := t.jobs.checkpoint || t.stage == publishing
	return t.blocks.Busy() && now-t.waits.workedAt >= firstHint || syncing && now-t.jobs.checkpointAt >= firstHint
}

// fed ends the wait for a sender. Symbols that merely pile up do not end a wait for the output.
func (t *transfer) fed(now time.Duration) {
	if !t.blocks.Busy() && !t.stuckOnOutput(now) {
		t.waits.fedAt = now
	}
}

// explainOutput says so if the output holds the transfer up.
func (t *transfer) explainOutput(now time.Duration) {
	switch stuck := t.stuckOnOutput(now); {
	case !stuck && !t.idle():
		t.waits.fedAt = now
	case !stuck || !t.waits.mayExplain(now, forOutput):
	case t.shared.config.Pipe:
		t.shared.notice("waiting for the output: the program that reads the output is not taking it")
	default:
		t.shared.notice("waiting for the output: the disk has not finished syncing")
	}
}

// standing says why the transfer has stopped, how much of it is here, and what would finish it.
func (t *transfer) standing() string {
	n, o := t.runs.lastHeard(), t.offer()
	text, passFellShort := "The sender has stopped, or the link is down", false
	if n != nil && n.session.Status.Reason != "" {
		text = "The sender stopped: " + n.session.Status.Reason
	} else if n != nil && n.offer().OneWay {
		text, passFellShort = "The pass is over, and was not enough", true
	}
	if t.inOrder {
		if text += fmt.Sprintf(". The output is cut short after %d bytes", t.blocks.Written()); passFellShort {
			text += ". " + t.advice(n)
		}
		return text
	}
	share := math.Floor(1000*float64(t.done())/float64(max(o.Bytes, 1))) / 10
	if text += fmt.Sprintf(". %g%% of %q is here and is kept", min(share, 99.9), o.Name); passFellShort {
		text += ": another pass adds to it. " + t.advice(n)
	}
	return text
}

// advice says what would have made a one-way run enough.
func (t *transfer) advice(n *run) string {
	const noticeable = 0.05
	loss, missed := n.session.Loss(), n.session.LossOfAll()
	switch {
	case t.setup.reopens > 0:
		return "Files that had arrived were changed or moved before the rest came: leave them until the transfer has finished"
	case t.blocks.Outrun:
		return "The sender was further ahead than this receiver can hold: give it more --memory, or a faster output"
	case !n.heardBlocks && loss > 0.5:
		return fmt.Sprintf("Only small packets arrived: send with a lower --mtu (this interface has %d, and 1280 passes most paths)", t.setup.hello.MTU)
	case missed-loss > noticeable:
		return fmt.Sprintf("The start of the pass was missed, and %.1f%% of the rest was lost: start the receiver first", 100*loss)
	case !n.session.Status.Closed:
		return fmt.Sprintf("Its end was not heard, and %.1f%% of the rest was lost: if the sender ran to its end, "+
			"it needs --loss %g%% or a longer --burst", 100*missed, enoughLoss(missed))
	default:
		return fmt.Sprintf("%.1f%% of the packets were lost, so --loss %g%% would have been enough", 100*missed, enoughLoss(missed))
	}
}

// enoughLoss returns a whole percentage that is safely above loss.
func enoughLoss(loss float64) float64 { return min(math.Ceil(100*loss+0.5), 99) }

// streamBroken returns the error for a stream that has gone past something that is needed.
func (t *transfer) streamBroken(n *run) error {
	switch status, written := &n.session.Status, t.blocks.Written(); {
	case status.Closed && status.Reason != "":
		return fmt.Errorf("the stream was cut short after %d bytes. The sender stopped: %s", written, status.Reason)
	case written == 0 && status.Oldest > 0:
		return errors.New("the stream was joined too late, and its start is gone: start the receiver first")
	case n.offer().OneWay:
		return fmt.Errorf("the stream broke off after %d bytes. %s", written, t.advice(n))
	default:
		return fmt.Errorf("the stream was cut short after %d bytes: the sender gave this receiver up", written)
	}
}
