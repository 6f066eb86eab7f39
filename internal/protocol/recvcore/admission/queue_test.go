package admission

import (
	"fmt"
	"testing"
	"time"

	"downpour/internal/protocol/wire"
)

func subscriberQueue() *Queue { return NewQueue(&Policy{Subscribe: true}, nil) }

// enter gives a ticket, at time 0, to a transfer whose id is the digest of its name.
func enter(t *testing.T, q *Queue, name string) *Ticket {
	t.Helper()
	ticket, err := q.Enter(0, &wire.Offer{Name: name, ID: digestOf(name)})
	if err != nil {
		t.Fatal(err)
	}
	return ticket
}

// start is enter for a transfer whose turn must come at once.
func start(t *testing.T, q *Queue, name string) *Ticket {
	t.Helper()
	ticket := enter(t, q, name)
	wantTurn(t, q, 0, ticket, true)
	return ticket
}

func wantTurn(t *testing.T, q *Queue, now time.Duration, ticket *Ticket, want bool) {
	t.Helper()
	if got := q.TakeTurn(now, ticket); got != want || ticket.HasTurn() != want || ticket.Waiting() == want {
		t.Fatalf("%q: TakeTurn is %v, HasTurn %v and Waiting %v", ticket.Offer.Name, got, ticket.HasTurn(), ticket.Waiting())
	}
}

func wantLease(t *testing.T, q *Queue, ticket *Ticket, want bool, names ...string) {
	t.Helper()
	if got := q.Lease(ticket, names); got != want || ticket.Waiting() == want {
		t.Fatalf("%q: Lease is %v and Waiting %v", names, got, ticket.Waiting())
	}
}

func TestTransfersOfOneNameTakeTurnsInOrder(t *testing.T) {
	q := subscriberQueue()
	first, second, third := enter(t, q, "site"), enter(t, q, "site"), enter(t, q, "site")
	start(t, q, "other")
	wantTurn(t, q, 0, second, false)
	wantTurn(t, q, 0, first, true)
	q.Leave(first)
	wantTurn(t, q, 0, third, false)
	wantTurn(t, q, 0, second, true)
}

func TestALeaseIsAllOrNothingAndNobodyJumpsTheQueue(t *testing.T) {
	q := subscriberQueue()
	first, second, third, apart := start(t, q, "a"), start(t, q, "b"), start(t, q, "c"), start(t, q, "d")
	wantLease(t, q, first, true, "a", "site", "z")
	wantLease(t, q, second, false, "b", "site", "www")
	wantLease(t, q, third, false, "c", "www")
	wantLease(t, q, apart, true, "d")
	q.Leave(first)
	wantLease(t, q, third, false, "c", "www")
	wantLease(t, q, second, true, "b", "site", "www")
	q.Leave(second)
	wantLease(t, q, third, true, "c", "www")
}

func TestALeaseIsKeptAgainstAnEarlierTransferThatAsksLater(t *testing.T) {
	q := subscriberQueue()
	early, late := start(t, q, "a"), start(t, q, "b")
	wantLease(t, q, late, true, "b", "site")
	for range 2 {
		wantLease(t, q, early, false, "a", "site")
		wantLease(t, q, late, true, "b", "site")
	}
	if len(early.rivals) != 1 || len(late.rivals) != 1 {
		t.Errorf("asking again has left %d and %d rivals", len(early.rivals), len(late.rivals))
	}
}

func TestAReceiverOfOneTransferQueuesOnlyWhatMayReplaceIt(t *testing.T) {
	const ignored = `because "site" is being received`
	for name, c := range map[string]struct {
		pipe, stream  bool
		placeholder   bool
		activity      Activity
		next, refusal string
	}{
		"a new version":                 {activity: Activity{Live: true}, next: "site"},
		"a new version for a pipe":      {pipe: true, next: "site"},
		"for a pipe that is written to": {pipe: true, activity: Activity{Writing: true}, next: "site", refusal: ignored},
		"for a pipe that has a sender":  {pipe: true, activity: Activity{Live: true}, next: "site", refusal: ignored},
		"a new version of a stream":     {stream: true, next: "site", refusal: ignored},
		"a new version at the end":      {activity: Activity{Ending: true}, next: "site", refusal: ignored},
		"another, after no byte":        {activity: Activity{Empty: true}, next: "other"},
		"another, after some bytes":     {next: "other", refusal: ignored},
		"another, after a placeholder":  {placeholder: true, next: "other"},
		"another, beside its sender":    {activity: Activity{Live: true, Empty: true}, next: "other", refusal: ignored},
	} {
		t.Run(name, func(t *testing.T) {
			q := NewQueue(&Policy{Pipe: c.pipe}, nil)
			first := start(t, q, "site")
			first.Activity, first.Offer.Stream = c.activity, c.stream
			if !c.placeholder {
				first.Offer.Bytes = 1
			}
			next, err := q.Enter(0, &wire.Offer{Name: c.next})
			if wantText(t, err, c.refusal); err == nil {
				wantTurn(t, q, 0, next, false)
				q.Leave(first)
				wantTurn(t, q, 0, next, true)
			}
		})
	}
}

func preferring(name string) *Queue { return NewQueue(&Policy{}, []string{digestOf(name).String()}) }

func TestAnUnfinishedTransferIsPreferred(t *testing.T) {
	q := preferring("unfinished")
	other := enter(t, q, "other")
	_, err := q.Enter(0, &wire.Offer{Name: "third"})
	wantText(t, err, "is being received")

	wanted := enter(t, q, "unfinished")
	wantError(t, q.MustYield(0, other), ErrPassedOver)
	wantTurn(t, q, preferFor, other, false)
	if !q.Awaited(other) {
		t.Error("the transfer that was passed over is not asked to hurry")
	}
	if _, err := q.Enter(preferFor, &wire.Offer{Name: "unfinished"}); err != nil {
		t.Errorf("the transfer that was passed over keeps out a new version: %v", err)
	}
	q.Leave(other)
	wantTurn(t, q, 0, wanted, true)
}

func TestAnUnfinishedTransferIsNotWaitedForLong(t *testing.T) {
	q := preferring("unfinished")
	other := enter(t, q, "other")
	wantTurn(t, q, preferFor-1, other, false)
	wantTurn(t, q, preferFor, other, true)
	_, err := q.Enter(preferFor, &wire.Offer{Name: "unfinished", ID: digestOf("unfinished")})
	wantText(t, err, "is being received")
	wantError(t, q.MustYield(preferFor, other), nil)
}

func TestAClosedQueueGivesNoMoreTurns(t *testing.T) {
	q := subscriberQueue()
	first, second := start(t, q, "site"), enter(t, q, "site")
	first.Activity = Activity{Idle: true}
	if q.Close(); !q.Closed() {
		t.Error("the queue is not closed")
	}
	wantError(t, q.MustYield(0, first), nil)
	wantError(t, q.MustYield(0, second), ErrPassedOver)
	q.Leave(first)
	wantTurn(t, q, 0, second, false)
	_, err := q.Enter(0, &wire.Offer{Name: "other"})
	wantText(t, err, "is ending")
}

func TestAFullQueueCrowdsOutOneTransferThatHasNothingToDo(t *testing.T) {
	q := subscriberQueue()
	var tickets []*Ticket
	for i := range MaxTransfers {
		tickets = append(tickets, enter(t, q, fmt.Sprint(i)))
		if i != 2 {
			wantTurn(t, q, 0, tickets[i], true)
		}
	}
	wantCrowdedOut := func(crowded int) {
		t.Helper()
		_, err := q.Enter(0, &wire.Offer{Name: "late"})
		wantError(t, err, ErrFull)
		for i, ticket := range tickets {
			if err := q.MustYield(0, ticket); i == crowded {
				wantError(t, err, ErrCrowdedOut)
			} else {
				wantError(t, err, nil)
			}
		}
	}
	// The first has a sender, the second has work to do, and the third is waiting for its turn.
	tickets[0].Idle, tickets[1].Activity, tickets[2].Activity = true, Activity{}, Activity{Idle: true}
	wantCrowdedOut(-1)
	tickets[3].Activity, tickets[4].Activity = Activity{Idle: true}, Activity{Idle: true}
	wantCrowdedOut(3)
	q.Leave(tickets[3])
	start(t, q, "late")
}

func TestGivingWay(t *testing.T) {
	const now = time.Minute
	var (
		gone           = Activity{HeardAt: now / 2, Idle: true}
		busy           = Activity{HeardAt: now / 2}
		heard          = Activity{HeardAt: now - yieldAfter, Live: true, Idle: true}
		silent         = Activity{HeardAt: now - yieldAfter - 1, Live: true, Idle: true}
		over           = Activity{HeardAt: now}
		ending         = Activity{HeardAt: now, Live: true, Ending: true}
		later          = wire.Offer{Start: 1}
		laterPass      = wire.Offer{Start: 1, OneWay: true}
		heardAsLongAgo = Activity{HeardAt: now / 2}
	)
	for name, c := range map[string]struct {
		loop           bool
		holder, waiter Activity
		offer          wire.Offer
		awaited        bool
		want           error
	}{
		"its sender is gone":                {holder: gone, waiter: heard, awaited: true, want: ErrSuperseded},
		"it has work to do":                 {holder: busy, waiter: heard, offer: later, awaited: true},
		"its sender is heard":               {holder: heard, waiter: heard, offer: later, awaited: true},
		"it is silent, and another later":   {holder: silent, waiter: heard, offer: later, awaited: true, want: ErrSuperseded},
		"it is silent, and no other later":  {holder: silent, waiter: heard, awaited: true},
		"a loop, and another later":         {loop: true, holder: heard, waiter: heard, offer: later, awaited: true, want: ErrOutdated},
		"a loop, and no other later":        {loop: true, holder: heard, waiter: heard, awaited: true},
		"the other's sender is gone too":    {holder: gone, waiter: over, offer: later},
		"the other has heard a pass since":  {holder: gone, waiter: over, offer: laterPass, awaited: true, want: ErrSuperseded},
		"the other has heard a pass before": {holder: gone, waiter: heardAsLongAgo, offer: laterPass},
		"the other may yet be refused":      {loop: true, holder: gone, waiter: Activity{HeardAt: now, Live: true, Doubtful: true}, offer: later},
		"the other is ending":               {holder: gone, waiter: ending, offer: later},
	} {
		for _, waitsFor := range []string{"turn", "lease"} {
			t.Run(name+"/"+waitsFor, func(t *testing.T) {
				q := NewQueue(&Policy{Subscribe: true, Key: []byte{1}}, nil)
				holder, waiter := start(t, q, "site"), (*Ticket)(nil)
				if wantLease(t, q, holder, true, "site"); waitsFor == "turn" {
					waiter = enter(t, q, "site")
				} else {
					waiter = start(t, q, "readme")
					wantLease(t, q, waiter, false, "readme", "site")
				}
				holder.Activity, holder.Offer.Loop = c.holder, c.loop
				waiter.Activity, waiter.Offer.Start, waiter.Offer.OneWay = c.waiter, c.offer.Start, c.offer.OneWay
				wantError(t, q.MustYield(now, holder), c.want)
				if q.Awaited(holder) != c.awaited || q.Awaited(waiter) {
					t.Errorf("Awaited is %v for the holder and %v for the waiter", q.Awaited(holder), q.Awaited(waiter))
				}
			})
		}
	}
}

func TestNobodyGivesWayToATransferOfOtherNames(t *testing.T) {
	q := subscriberQueue()
	holder := start(t, q, "site")
	wantLease(t, q, holder, true, "site")
	holder.Activity = Activity{Idle: true}
	enter(t, q, "other")
	wantError(t, q.MustYield(0, holder), nil)
}
