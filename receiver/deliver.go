package receiver

import (
	"slices"
	"sync"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore"
	"downpour/internal/system/wake"
	"downpour/store"
)

// An eventQueue takes events from any goroutine, and hands them to the caller from
// one. So a slow caller cannot hold up the socket.
type eventQueue struct {
	onEvent func(Event)
	ready   wake.Signal

	mu     sync.Mutex
	queued []Event
}

func newEventQueue(onEvent func(Event)) *eventQueue {
	if onEvent == nil {
		onEvent = func(Event) {}
	}
	return &eventQueue{onEvent: onEvent, ready: wake.New()}
}

func (q *eventQueue) add(events ...Event) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.queued = append(q.queued, events...)
	q.ready.Raise()
}

// addFirst puts an event before all that have not been delivered.
func (q *eventQueue) addFirst(e Event) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.queued = slices.Insert(q.queued, 0, e)
	q.ready.Raise()
}

func (q *eventQueue) deliver() {
	q.mu.Lock()
	events := q.queued
	q.queued = nil
	q.mu.Unlock()
	for _, e := range events {
		q.onEvent(e)
	}
}

var phases = [...]Phase{
	recvcore.Waiting: Waiting, recvcore.Checking: Checking, recvcore.Searching: Searching, recvcore.Receiving: Receiving, recvcore.Publishing: Publishing,
}

// eventsOf returns the public form of a core's event.
func eventsOf(event recvcore.Event) []Event {
	switch e := event.(type) {
	case recvcore.Started:
		return []Event{Started{Transfer: transferOf(e.Status), Kept: e.Kept}}
	case recvcore.Progress:
		return []Event{Progress{
			Transfer: transferOf(e.Status), Phase: phases[e.Phase], Done: e.Done, Received: e.Received, Loss: e.Loss,
			Reused: e.Reused, Searched: e.Searched, ToSearch: e.ToSearch,
			Rejected: e.Rejected, Dropped: e.Dropped,
		}}
	case recvcore.Finished:
		finished := Finished{Summary: summaryOf(e.Status), Err: errorOf(e.Err)}
		if receipt, ok := e.Receipt.(*store.Receipt); ok {
			return []Event{finished, newReceipt(receipt)}
		}
		return []Event{finished}
	case recvcore.Notice:
		return []Event{Notice{Message: e.Message}}
	}
	return nil
}

// hexOf returns "" for a digest that is not known.
func hexOf(d index.Digest) string {
	if d == (index.Digest{}) {
		return ""
	}
	return d.String()
}

func transferOf(s recvcore.Status) Transfer {
	return Transfer{Name: s.Name, ID: hexOf(s.ID), Files: s.Files, Bytes: s.Bytes, Sender: s.Sender}
}

func summaryOf(s recvcore.Status) Summary {
	return Summary{
		Transfer: transferOf(s), Digest: hexOf(s.Digest), Paths: s.Paths, Signer: s.Signer, Repeat: s.Repeat, Partial: s.Partial,
		Duration: s.Duration, Done: s.Done, Received: s.Received, Reused: s.Reused, Loss: s.Loss, Rejected: s.Rejected, Dropped: s.Dropped,
		Index: Compression(s.Index), Reports: Compression(s.Reports),
	}
}
