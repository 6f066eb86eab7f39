package events

import (
	"math"
	"net/netip"

	"downpour/sender"
)

type sendStarted struct {
	content
	Addresses    []netip.AddrPort `json:"addresses"`
	Destinations []string         `json:"destinations"`
	Interfaces   []string         `json:"interfaces"`
}

type sendPlanned struct {
	Overhead   measure `json:"overhead"`
	Duration   measure `json:"duration_seconds"`
	Compressed int64   `json:"compressed_bytes,omitempty"`
}

type sendLeftOut struct {
	Path       string       `json:"path"`
	PathBase64 string       `json:"path_base64,omitempty"`
	Cause      sender.Cause `json:"cause"`
}

type receiverCounts struct {
	Total  int `json:"receivers_total"`
	Done   int `json:"receivers_done"`
	Failed int `json:"receivers_failed"`
}

type sendProgress struct {
	Phase      sender.Phase `json:"phase"`
	Done       int64        `json:"done_bytes"`
	Total      Size         `json:"total_bytes"`
	Sent       int64        `json:"sent_bytes"`
	Rate       measure      `json:"rate_bits_per_second"`
	Capacity   measure      `json:"capacity_bits_per_second"`
	Loss       measure      `json:"loss"`
	RTT        measure      `json:"rtt_seconds"`
	Limit      string       `json:"limit"`
	LimitedBy  string       `json:"limited_by"`
	WorstLoss  measure      `json:"worst_loss"`
	Stopped    int          `json:"receivers_stopped"`
	Expected   int          `json:"receivers_expected"`
	WaitingFor string       `json:"waiting_for"`
	receiverCounts
}

type receiverState struct {
	ID       string         `json:"id"`
	Label    string         `json:"label"`
	Address  netip.AddrPort `json:"address"`
	Outcome  sender.Outcome `json:"outcome"`
	Reason   string         `json:"reason,omitempty"`
	Host     string         `json:"host,omitempty"`
	Loss     measure        `json:"loss"`
	Outdated bool           `json:"outdated,omitempty"`
	Reused   int64          `json:"reused_bytes"`
}

func stateOf(r sender.Receiver) receiverState {
	return receiverState{r.ID, r.Label, r.Address, r.Outcome, r.Reason, r.Host, measure(r.Loss), r.Outdated, r.Reused}
}

type sendSummary struct {
	content
	Digest   string      `json:"digest"`
	OneWay   bool        `json:"one_way"`
	Duration measure     `json:"duration_seconds"`
	Sent     int64       `json:"sent_bytes"`
	Feedback int64       `json:"feedback_bytes"`
	Reused   int64       `json:"reused_bytes"`
	Rate     measure     `json:"rate_bits_per_second"`
	Index    compression `json:"index"`
	Reports  compression `json:"reports"`
	receiverCounts
	Receivers []receiverState `json:"receivers"`
}

// Sender writes a sender's event.
func (w *Writer) Sender(event sender.Event) {
	switch e := event.(type) {
	case sender.Started:
		w.Write("started", sendStarted{content{NameOf(e.Name), e.ID, e.Files, Size(e.Bytes)}, list(e.Addresses), list(e.Destinations), list(e.Interfaces)})
	case sender.Planned:
		w.Write("planned", sendPlanned{measure(e.Overhead), seconds(e.Duration), e.Compressed})
	case sender.Progress:
		w.Progress("", sendProgress{
			Phase: e.Phase, Done: e.Done, Total: Size(e.Total), Sent: e.Sent,
			Rate: measure(math.Round(float64(e.Rate))), Capacity: measure(math.Round(float64(e.Capacity))),
			Loss: measure(e.Loss), RTT: seconds(e.RTT), Limit: e.Limit, LimitedBy: e.LimitedBy,
			WorstLoss: measure(e.WorstLoss), Stopped: e.Stopped, Expected: e.Expected, WaitingFor: e.WaitingFor,
			receiverCounts: receiverCounts{e.Receivers, e.Finished, e.Failed},
		})
	case sender.Receiver:
		w.Write("receiver", stateOf(e))
	case sender.LeftOut:
		path := NameOf(e.Path)
		w.Write("left_out", sendLeftOut{path.Name, path.Base64, e.Cause})
	case sender.Notice:
		w.Notice(e.Message, e.Detail)
	}
}

// Sent returns the fields of a sender's summary.
func Sent(s sender.Summary, oneWay bool) any {
	fields := sendSummary{
		content: content{NameOf(s.Name), s.ID, s.Files, Size(s.Bytes)},
		Digest:  s.Digest, OneWay: oneWay, Duration: seconds(s.Duration), Sent: s.Sent, Feedback: s.Feedback, Reused: s.Reused,
		Rate: measure(math.Round(float64(s.Rate))), Index: compression(s.Index), Reports: compression(s.Reports),
		receiverCounts: receiverCounts{Total: len(s.Receivers)}, Receivers: []receiverState{},
	}
	for _, r := range s.Receivers {
		fields.Receivers = append(fields.Receivers, stateOf(r))
		switch r.Outcome {
		case sender.Done:
			fields.Done++
		case sender.Failed, sender.Lost:
			fields.Failed++
		}
	}
	return fields
}
