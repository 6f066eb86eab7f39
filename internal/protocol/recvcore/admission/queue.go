package admission

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"downpour/internal/protocol/wire"
)

const (
	// MaxTransfers is how many transfers are followed at once.
	MaxTransfers = 64
	// preferFor is how long after its start a receiver of one transfer waits for an
	// unfinished one, before it takes another.
	preferFor = 1500 * time.Millisecond
	// A transfer gives way to a later one once its own senders have been silent for yieldAfter.
	yieldAfter = time.Second
)

// ErrFull is returned for a transfer that has to wait for a place in the queue.
var ErrFull = fmt.Errorf("%d other transfers are being received", MaxTransfers)

// ErrSettling is wrapped by the error for a listing that a receiver of one transfer passes over, since a fuller one will follow.
var ErrSettling = errors.New("waiting for the sender's files to settle")

// The reasons why a transfer gives way to another.
var (
	ErrPassedOver = errors.New("another transfer was preferred")
	ErrSuperseded = errors.New("its sender is gone, and another transfer took its place")
	ErrOutdated   = errors.New("a later version of it is being sent")
	ErrCrowdedOut = errors.New("its sender is gone, and others are waiting")
)

// Activity is how a transfer stands, as far as its place in the queue depends on it.
type Activity struct {
	// HeardAt is when any of its runs was last heard, and Live says that one seems to be running.
	HeardAt time.Duration
	Live    bool
	// Idle says that it can do nothing more without a sender, and Empty that it has no byte yet.
	Idle, Empty bool
	// Writing says that a block has been given to a worker, which may have written it or may yet do so.
	Writing bool
	// Doubtful says that it may yet be refused for what its offer says, and so must not displace another.
	Doubtful bool
	// Ending says that its outcome is decided, or is being published.
	Ending bool
}

// A Ticket is a transfer's place in the queue. Its owner keeps Offer and Activity up to date.
type Ticket struct {
	// Offer is that of the run that began last.
	Offer wire.Offer
	Activity

	notBefore time.Duration
	turn      bool
	names     []string // nil until it asks for its lease
	leased    bool
	// rivals are the other tickets that want one of its names.
	rivals []*Ticket
	// evicted is why the queue wants it gone, if that was decided when another entered.
	evicted error
}

// HasTurn reports whether the transfer may open its stored state.
func (t *Ticket) HasTurn() bool { return t.turn }

// Waiting reports whether the transfer is held up by another.
func (t *Ticket) Waiting() bool { return !t.turn || t.names != nil && !t.leased }

// A Queue puts transfers in order. A transfer first gets its turn, which only one of
// a name has at a time, so that it can adopt what the one before it left. Once its
// listing is read it gets a lease on all of its top-level names at once, and only then
// may it write. The holder of a lease waits for no other transfer, so there is no deadlock.
//
// A receiver of one transfer has a single turn for all names, and closes with its outcome.
type Queue struct {
	policy     *Policy
	unfinished []string
	tickets    []*Ticket // in the order of their arrival
	closed     bool
}

// NewQueue returns an empty queue. unfinished has the ids, in hexadecimal, of the transfers to prefer.
func NewQueue(policy *Policy, unfinished []string) *Queue {
	return &Queue{policy: policy, unfinished: unfinished}
}

// Close admits nothing more, and passes over all that wait for their turn.
func (q *Queue) Close() {
	q.closed = true
	for _, t := range q.tickets {
		if !t.turn {
			t.evicted = ErrPassedOver
		}
	}
}

// Closed reports whether Close was called.
func (q *Queue) Closed() bool { return q.closed }

// Enter gives new content a ticket, or says why it gets none for now.
func (q *Queue) Enter(now time.Duration, o *wire.Offer) (*Ticket, error) {
	if q.closed {
		return nil, fmt.Errorf("a transfer of %q is heard, and ignored because this receiver is ending", o.Name)
	}
	preferred := slices.Contains(q.unfinished, o.ID.String())
	for _, t := range q.tickets {
		switch {
		case q.policy.Subscribe || t.evicted != nil:
		case preferred && now < t.notBefore:
			t.evicted = ErrPassedOver
		case !q.replaceable(t, o):
			return nil, fmt.Errorf("a transfer of %q is heard, and ignored because %q is being received", o.Name, t.Offer.Name)
		}
	}
	if q.policy.waitsToSettle(o) {
		return nil, fmt.Errorf("%w: some files of %q are still being written, which can take a minute", ErrSettling, o.Name)
	}
	if len(q.tickets) >= MaxTransfers {
		if i := slices.IndexFunc(q.tickets, func(t *Ticket) bool { return !t.Live && t.Idle && !t.Waiting() }); i >= 0 {
			q.tickets[i].evicted = ErrCrowdedOut
		}
		return nil, ErrFull
	}
	t := &Ticket{Offer: *o, Activity: Activity{HeardAt: now, Live: true, Empty: true}}
	if len(q.unfinished) > 0 && !preferred {
		t.notBefore = preferFor
	}
	q.tickets = append(q.tickets, t)
	return t, nil
}

// replaceable reports whether a receiver of one transfer may take other content in
// place of t: a new version of it, or anything if its sender left before it had brought
// a byte. A stream cannot be resumed. What went into a pipe cannot be taken back, so there
// the sender must have left before any block was begun.
func (q *Queue) replaceable(t *Ticket, o *wire.Offer) bool {
	if q.policy.Pipe && (t.Writing || t.Live) {
		return false
	}
	return !t.Offer.Stream && !t.Ending && (o.Name == t.Offer.Name || !t.Live && (t.Empty || t.Offer.Bytes == 0))
}

func (q *Queue) shareTurn(a, b *Ticket) bool {
	return !q.policy.Subscribe || q.policy.Device || a.Offer.Name == b.Offer.Name
}

// before returns the tickets that came before t.
func (q *Queue) before(t *Ticket) []*Ticket { return q.tickets[:slices.Index(q.tickets, t)] }

// Held reports whether t waits only in case an unfinished transfer comes.
func (q *Queue) Held(now time.Duration, t *Ticket) bool { return now < t.notBefore }

// TakeTurn gives t its turn if that has come, and reports whether it has it.
func (q *Queue) TakeTurn(now time.Duration, t *Ticket) bool {
	if !t.turn && t.evicted == nil && now >= t.notBefore {
		t.turn = !slices.ContainsFunc(q.before(t), func(other *Ticket) bool { return q.shareTurn(other, t) })
	}
	return t.turn
}

// Lease gives t all of its top-level names, which are sorted, once no other transfer
// holds any of them or has waited longer for one. It reports whether t holds them.
func (q *Queue) Lease(t *Ticket, names []string) bool {
	if t.names == nil {
		t.names = names
		for _, other := range q.tickets {
			if other != t && overlap(other.names, names) {
				t.rivals, other.rivals = append(t.rivals, other), append(other.rivals, t)
			}
		}
	}
	if !t.leased {
		t.leased = !slices.ContainsFunc(t.rivals, func(other *Ticket) bool { return other.leased || slices.Contains(q.before(t), other) })
	}
	return t.leased
}

// overlap reports whether two sorted lists share a name.
func overlap(a, b []string) bool {
	if len(a) > len(b) {
		a, b = b, a
	}
	return slices.ContainsFunc(a, func(name string) bool {
		_, found := slices.BinarySearch(b, name)
		return found
	})
}

// holdsUp reports whether other waits for t, and has a sender or has heard a pass since t last did.
func (q *Queue) holdsUp(t, other *Ticket) bool {
	waits := t.turn && !other.turn && q.shareTurn(t, other) || t.leased && slices.Contains(t.rivals, other)
	return waits && other.evicted == nil && !other.Ending && !other.Doubtful && (other.Live || other.Offer.OneWay && other.HeardAt > t.HeardAt)
}

// Awaited reports whether another transfer is waiting for t to leave.
func (q *Queue) Awaited(t *Ticket) bool {
	return t.evicted != nil || slices.ContainsFunc(q.tickets, func(other *Ticket) bool { return q.holdsUp(t, other) })
}

// MustYield returns why an unfinished transfer has to give way, or nil. It keeps its place
// for as long as it has a sender, or work to do. But a loop gives way at once to a later
// version of itself, and to any later transfer if that makes it too old to be applied.
func (q *Queue) MustYield(now time.Duration, t *Ticket) error {
	if q.policy.Pipe && t.Writing { // it may have begun after another was let in to replace it
		return nil
	}
	for _, other := range q.tickets {
		switch later := other.Offer.Start > t.Offer.Start; {
		case !q.holdsUp(t, other):
		case later && t.Offer.Loop && (q.shareTurn(t, other) || q.policy.Authenticated()):
			return ErrOutdated
		case t.Idle && (!t.Live || later && now-t.HeardAt > yieldAfter):
			return ErrSuperseded
		}
	}
	return t.evicted
}

// Leave gives up a ticket's turn and its lease.
func (q *Queue) Leave(t *Ticket) {
	isT := func(other *Ticket) bool { return other == t }
	q.tickets = slices.DeleteFunc(q.tickets, isT)
	for _, rival := range t.rivals {
		rival.rivals = slices.DeleteFunc(rival.rivals, isT)
	}
}
