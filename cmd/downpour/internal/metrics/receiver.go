package metrics

import (
	"time"

	"downpour/receiver"
)

var (
	receiveActive   = family{"downpour_receiver_active_transfers", "Transfers under way.", ""}
	receiveContent  = family{"downpour_receiver_content_bytes", "Size of the transfers under way, where it is known.", ""}
	receiveDone     = family{"downpour_receiver_done_bytes", "Content of the transfers under way that is here.", ""}
	receiveLoss     = family{"downpour_receiver_loss_ratio", "Highest share of packets lost among the transfers under way.", ""}
	receiveReceived = family{"downpour_receiver_received_bytes_total", "IP bytes heard of transfers.", ""}
	receiveFinished = family{"downpour_receiver_finished_bytes_total", "Content of the transfers that ended well.", ""}
	receiveReused   = family{"downpour_receiver_reused_bytes_total", "Content of those transfers that was here already.", ""}
	receiveRejected = family{"downpour_receiver_rejected_packets_total", "Damaged and foreign packets.", ""}
	receiveDropped  = family{"downpour_receiver_dropped_packets_total", "Packets that this host had no room for.", ""}
	receiveOutcomes = family{"downpour_receiver_transfers_total", "Transfers that came to an end.", "outcome"}
	receiveLast     = family{"downpour_receiver_last_success_timestamp_seconds", "When a transfer last ended well, or 0.", ""}
	receiveHooks    = family{"downpour_receiver_hooks_total", "Hooks that ran or were given up.", "outcome"}
)

// The values of the outcome labels.
const done, repeat, failed = "done", "repeat", "failed"

type transfer struct {
	content, done, received int64
	loss                    float64
}

// Receiver takes in a receiver's event.
func (s *Set) Receiver(event receiver.Event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch e := event.(type) {
	case receiver.Listening:
		s.declare(receiveOutcomes, done, repeat, failed)
		s.declare(receiveHooks, done, failed)
		for _, f := range [...]family{receiveReceived, receiveFinished, receiveReused, receiveRejected, receiveDropped, receiveLast} {
			s.declare(f, "")
		}
	case receiver.Progress:
		s.track(e.ID, transfer{max(e.Bytes, 0), e.Done, e.Received, e.Loss}, e.Rejected, e.Dropped)
	case receiver.Finished:
		s.track(e.ID, transfer{received: e.Received}, e.Rejected, e.Dropped)
		delete(s.transfers, e.ID)
		s.countOutcome(e)
	default:
		return
	}
	var sum transfer
	for _, t := range s.transfers {
		sum = transfer{content: sum.content + t.content, done: sum.done + t.done, loss: max(sum.loss, t.loss)}
	}
	s.set(receiveActive, float64(len(s.transfers)))
	s.set(receiveContent, float64(sum.content))
	s.set(receiveDone, float64(sum.done))
	s.set(receiveLoss, sum.loss)
}

// track notes how a transfer stands. An empty id says that there is none.
func (s *Set) track(id string, now transfer, rejected, dropped int64) {
	s.set(receiveRejected, max(s.of(receiveRejected)[""], float64(rejected)))
	s.set(receiveDropped, max(s.of(receiveDropped)[""], float64(dropped)))
	if id == "" || s.transfers == nil {
		s.transfers = map[string]transfer{}
	}
	if id != "" {
		s.of(receiveReceived)[""] += float64(max(now.received-s.transfers[id].received, 0))
		s.transfers[id] = now
	}
}

func (s *Set) countOutcome(e receiver.Finished) {
	switch {
	case e.Err != nil:
		s.of(receiveOutcomes)[failed]++
		return
	case e.Repeat:
		s.of(receiveOutcomes)[repeat]++
	default:
		s.of(receiveOutcomes)[done]++
	}
	s.of(receiveFinished)[""] += float64(e.Bytes)
	s.of(receiveReused)[""] += float64(e.Reused)
	s.set(receiveLast, float64(time.Now().Unix()))
}

// Hook counts a hook that ended with err.
func (s *Set) Hook(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		s.of(receiveHooks)[failed]++
	} else {
		s.of(receiveHooks)[done]++
	}
}
