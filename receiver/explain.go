package receiver

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/udp"
)

const (
	// A wait is explained after firstHint, and again every hintEvery.
	firstHint = 3 * time.Second
	hintEvery = 30 * time.Second
	// tellWithin is how long a receiver that cannot write waits for a sender, which would otherwise wait for it.
	tellWithin = 5 * time.Second
	// maxDoubts bounds the reasons for refusing senders that are remembered and said.
	maxDoubts = 8
	// doubtsLast is how long they are remembered, and so how soon one is said again.
	doubtsLast = 10 * time.Minute
)

// doubts are what a receiver knows about why nothing useful arrives.
type doubts struct {
	causes  []string
	since   time.Duration
	trouble error // the last error in sending

	waitingSince, hintAt time.Duration
	// reopens counts the transfers in a row that had to start again.
	reopens int
}

func (r *receiver) greet() {
	address := r.address
	if !address.Addr().IsMulticast() {
		address = r.conn.LocalAddr()
	}
	r.emit(Listening{Address: address, Interfaces: r.conn.Interfaces()})
	if r.unwritable != nil {
		r.notice("%v; listening for %v, only to tell a sender so", r.unwritable, tellWithin)
	}
	if r.socketBuffer < udp.WantedReceiveBuffer {
		r.emit(Notice{Detail: true, Message: fmt.Sprintf(
			"the socket's buffer is only %d KiB, which may limit the rate: `downpour doctor` says how to raise it", r.socketBuffer>>10)})
	}
}

// rejection returns what a packet that did not open says about its sender, if anything.
func (s *settings) rejection(data []byte, h wire.Header, err error) string {
	var version wire.VersionError
	switch {
	case errors.As(err, &version):
		return version.Error() + ": upgrade the older side"
	case err != nil || h.Kind != wire.KindAnnouncement:
		return ""
	case h.Sealed && s.Key == nil:
		return "a sender is heard that uses a group key, and this receiver has no key"
	case h.Sealed:
		return "a sender is heard whose packets this key does not open: it is probably the wrong key"
	case s.Key != nil && seal.Intact(data):
		return "a sender is heard that uses no key, and this receiver takes only packets sealed with its key"
	}
	return ""
}

// doubtIfIdle is doubt for what may be mere damage, which says nothing while a transfer runs.
func (r *receiver) doubtIfIdle(cause string) {
	now := r.now()
	if !slices.ContainsFunc(r.transfers, func(t *transfer) bool { return t.live(now) }) {
		r.doubt(cause)
	}
}

// doubt says, once, why a sender is not being listened to.
func (r *receiver) doubt(cause string) {
	d := &r.doubts
	if now := r.now(); now-d.since > doubtsLast {
		d.causes, d.since = nil, now
	}
	if len(d.causes) < maxDoubts && !slices.Contains(d.causes, cause) {
		d.causes = append(d.causes, cause)
		r.notice("%s", cause)
	}
}

// explainWait says why no sender may have been heard, and returns an error once patience is over.
func (r *receiver) explainWait(now time.Duration) error {
	d := &r.doubts
	waited := now - d.waitingSince
	if r.unwritable != nil {
		if waited >= min(tellWithin, r.Timeout) {
			return r.unwritable
		}
		return nil
	}
	if r.patience > 0 {
		if waited >= r.patience {
			return fmt.Errorf("%w for %v. %s", errSilence, r.patience, r.likelyCauses())
		}
		r.tickAt = min(r.tickAt, d.waitingSince+r.patience)
	}
	// Waiting is a subscriber's normal state, so it explains only the first.
	if waited >= firstHint && now >= d.hintAt && (!r.subscribe || d.hintAt == 0 && d.waitingSince == 0) {
		d.hintAt = now + hintEvery
		r.notice("waiting for a sender. %s", r.likelyCauses())
	}
	return nil
}

func (r *receiver) likelyCauses() string {
	place := fmt.Sprintf("Listening on %v", r.address)
	causes := []string{"no sender is running yet", fmt.Sprintf("a firewall drops UDP port %d", r.address.Port())}
	switch {
	case r.From != "":
		place = fmt.Sprintf("Asking %v", r.address)
		if r.doubts.trouble != nil {
			causes[0] = r.doubts.trouble.Error()
		}
	case r.address.Addr().IsMulticast():
		causes = append(causes, "the sender is on another interface or group", "its TTL is too low to cross a router",
			"a switch does IGMP snooping without a querier")
	}
	if r.Source != "" {
		causes = append(causes, "it is not at --source "+r.Source)
	}
	causes = append(causes, "it has another key")
	if len(r.doubts.causes) > 0 {
		causes = r.doubts.causes
	}
	if interfaces := r.conn.Interfaces(); len(interfaces) > 0 {
		place += " through " + strings.Join(interfaces, ", ")
	}
	return place + ". Likely causes: " + strings.Join(causes, "; ")
}

// explainDrought says why a sender that is heard may be sending nothing. A stream
// that has begun is only as fast as its source, which needs no explaining.
func (t *transfer) explainDrought(now time.Duration) {
	n := t.newest()
	if n == nil || now-t.fedAt < firstHint || t.offer.Stream && t.written > 0 || !t.mayExplain(now, drought) {
		return
	}
	if n.Offer.OneWay || n.acknowledged {
		t.notice("the sender is heard, but no data: it may be waiting for more receivers (its --expect) " +
			"or for its input, or serving faster receivers first")
	} else {
		t.notice("the sender is heard, but our reports do not reach it at %v: a firewall probably drops them. "+
			"Its --bind fixes the port to let through", n.peer.Addr)
	}
}

// A wait is what a transfer can be held up by.
type wait uint8

const (
	drought  wait = iota // its sender sends nothing
	silence              // its sender is not heard
	blockage             // its output takes nothing
)

// fed ends the wait for a sender. Symbols that merely pile up do not end one for the output.
func (t *transfer) fed(now time.Duration) {
	if len(t.busy) == 0 && now-t.reviewedAt < firstHint {
		t.fedAt = now
	}
}

// mayExplain spaces out the explanations of one wait.
func (t *transfer) mayExplain(now time.Duration, w wait) bool {
	if t.explained == w && t.explainedAt > t.fedAt && now-t.explainedAt < hintEvery {
		return false
	}
	t.explained, t.explainedAt = w, now
	return true
}

// explainBlockage says so if a block, a checkpoint or the publishing has been waiting for the output for long.
func (t *transfer) explainBlockage(now time.Duration) {
	stuck := len(t.busy) > 0 && now-t.workedAt >= firstHint || now-t.reviewedAt >= firstHint
	if !stuck && !t.idle() {
		t.fedAt = now
	}
	if stuck && t.mayExplain(now, blockage) {
		cause := "the disk has not finished syncing"
		if t.disk == nil {
			cause = "the program that reads the output is not taking it"
		}
		t.notice("waiting for the output: %s", cause)
	}
}

// explainSilence says how a transfer stands whose senders are gone.
func (t *transfer) explainSilence(now time.Duration) {
	if t.mayExplain(now, silence) {
		left := (t.Timeout - (now - t.heardAt())).Round(time.Second)
		t.notice("%s. Waiting %v more for a sender", t.standing(), left)
	}
}

// standing says why the transfer has stopped, how much of it is here, and what would finish it.
func (t *transfer) standing() string {
	n := t.newest()
	var text string
	switch {
	case n != nil && n.Status.Reason != "":
		text = "The sender stopped: " + n.Status.Reason
	case n != nil && n.Offer.OneWay:
		text = "The pass is over, and was not enough"
	default:
		text = "The sender has stopped, or the link is down"
	}
	if t.ordered {
		text += fmt.Sprintf(". The output is cut short after %d bytes", t.written)
		if n != nil && n.Offer.OneWay && n.Status.Reason == "" {
			text += ". " + t.advice(n)
		}
		return text
	}
	share := math.Floor(1000*float64(t.done())/float64(max(t.offer.Bytes, 1))) / 10
	text += fmt.Sprintf(". %g%% of %q is here and is kept", min(share, 99.9), t.offer.Name)
	if n != nil && n.Offer.OneWay && n.Status.Reason == "" {
		text += ": another pass adds to it. " + t.advice(n)
	}
	return text
}

// advice says what would have made a one-way run enough.
func (t *transfer) advice(n *run) string {
	const noticeable = 0.05
	loss, missed := n.Loss(), n.LossOfAll()
	switch {
	case t.outrun:
		return "The sender was further ahead than this receiver can hold: give it more --memory, or a faster output"
	case n.blockSymbols == 0 && loss > 0.5:
		return fmt.Sprintf("Only small packets arrived: send with a lower --mtu (this interface has %d, and 1280 passes most paths)", t.hello.MTU)
	case missed-loss > noticeable:
		return fmt.Sprintf("The start of the pass was missed, and %.1f%% of the rest was lost: start the receiver first", 100*loss)
	case !n.Status.Closed:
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
	switch {
	case n.Status.Closed && n.Status.Reason != "":
		return fmt.Errorf("the stream was cut short after %d bytes. The sender stopped: %s", t.written, n.Status.Reason)
	case t.written == 0 && n.Status.Oldest > 0:
		return errors.New("the stream was joined too late, and its start is gone: start the receiver first")
	case n.Offer.OneWay:
		return fmt.Errorf("the stream broke off after %d bytes. %s", t.written, t.advice(n))
	default:
		return fmt.Errorf("the stream was cut short after %d bytes: the sender gave this receiver up", t.written)
	}
}
