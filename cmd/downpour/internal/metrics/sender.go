package metrics

import "downpour/sender"

var (
	sendPhase     = family{"downpour_sender_phase", "1 for what the sender is busy with.", "phase"}
	sendLimit     = family{"downpour_sender_limit", "1 for what holds the rate.", "limit"}
	sendStarts    = family{"downpour_sender_starts_total", "Transfers started; a loop starts again when its files change.", ""}
	sendContent   = family{"downpour_sender_content_bytes", "Size of the content, if it is known.", ""}
	sendDone      = family{"downpour_sender_done_bytes", "Content that the present phase has dealt with.", ""}
	sendSent      = family{"downpour_sender_sent_bytes_total", "IP bytes put on the wire.", ""}
	sendReused    = family{"downpour_sender_reused_bytes_total", "Content that finished receivers had already, added up over them.", ""}
	sendRate      = family{"downpour_sender_rate_bytes_per_second", "The present pace.", ""}
	sendCapacity  = family{"downpour_sender_capacity_bytes_per_second", "Estimated capacity of the limiting path.", ""}
	sendLoss      = family{"downpour_sender_loss_ratio", "Share of packets that the limiting receiver loses.", ""}
	sendWorstLoss = family{"downpour_sender_worst_loss_ratio", "The highest share of packets that any receiver loses.", ""}
	sendRTT       = family{"downpour_sender_rtt_seconds", "Round-trip time.", ""}
	sendReceivers = family{"downpour_sender_receivers", "Receivers that are receiving.", ""}
	sendOutcomes  = family{"downpour_sender_receiver_outcomes_total", "Receivers that came to an end.", "outcome"}
)

// Sender takes in a sender's event.
func (s *Set) Sender(event sender.Event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch e := event.(type) {
	case sender.Started:
		s.of(sendStarts)[""]++
		s.set(sendContent, float64(max(e.Bytes, 0)))
		s.declare(sendReused, "")
		s.declare(sendOutcomes, string(sender.Done), string(sender.Failed), string(sender.Lost))
	case sender.Progress:
		s.choose(sendPhase, string(e.Phase))
		s.choose(sendLimit, e.Limit)
		s.set(sendDone, float64(e.Done))
		s.set(sendSent, float64(e.Sent))
		s.set(sendRate, float64(e.Rate)/8)
		s.set(sendCapacity, float64(e.Capacity)/8)
		s.set(sendLoss, e.Loss)
		s.set(sendWorstLoss, e.WorstLoss)
		s.set(sendRTT, e.RTT.Seconds())
		s.set(sendReceivers, float64(e.Receivers-e.Finished-e.Failed-e.Stopped))
	case sender.Receiver:
		if e.Outcome != sender.Receiving && e.Outcome != sender.Stopped && !e.Outdated { // an outdated one was counted when it finished
			s.of(sendOutcomes)[string(e.Outcome)]++
			s.of(sendReused)[""] += float64(e.Reused)
		}
	}
}
