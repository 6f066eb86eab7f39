package events

import (
	"net/netip"
	"slices"
	"time"
	"unicode/utf8"

	"downpour/internal/protocol/seal"
	"downpour/receiver"
)

type listening struct {
	Address    netip.AddrPort `json:"address"`
	Interfaces []string       `json:"interfaces"`
}

type transfer struct {
	content
	Sender netip.AddrPort `json:"sender"`
}

type receiveStarted struct {
	transfer
	Kept int64 `json:"kept_bytes"`
}

type traffic struct {
	Done     int64   `json:"done_bytes"`
	Received int64   `json:"received_bytes"`
	Reused   int64   `json:"reused_bytes"`
	Loss     measure `json:"loss"`
	Rejected int64   `json:"rejected_packets"`
	Dropped  int64   `json:"dropped_packets"`
}

type receiveProgress struct {
	Phase receiver.Phase `json:"phase"`
	transfer
	traffic
	*search
}

// A search is how far the reading of old files has come.
type search struct {
	Searched int64 `json:"searched_bytes"`
	ToSearch int64 `json:"search_total_bytes"`
}

type receiveSummary struct {
	transfer
	Digest      string   `json:"digest"`
	Paths       []string `json:"paths"`
	PathsBase64 [][]byte `json:"paths_base64,omitempty"`
	Signer      string   `json:"signer,omitempty"`
	Repeat      bool     `json:"repeat"`
	Partial     bool     `json:"partial"`
	Duration    measure  `json:"duration_seconds"`
	traffic
	Index   compression `json:"index"`
	Reports compression `json:"reports"`
}

type outcome struct {
	OK    bool   `json:"ok"`
	Error string `json:"error,omitempty"`
}

func transferOf(t receiver.Transfer) transfer {
	return transfer{content{NameOf(t.Name), t.ID, t.Files, Size(t.Bytes)}, t.Sender}
}

func progressOf(e receiver.Progress) receiveProgress {
	p := receiveProgress{e.Phase, transferOf(e.Transfer), traffic{e.Done, e.Received, e.Reused, measure(e.Loss), e.Rejected, e.Dropped}, nil}
	if e.Phase == receiver.Searching {
		p.search = &search{e.Searched, e.ToSearch}
	}
	return p
}

// Receiver writes a receiver's event.
func (w *Writer) Receiver(event receiver.Event) {
	switch e := event.(type) {
	case receiver.Listening:
		w.Write("listening", listening{e.Address, list(e.Interfaces)})
		w.Receiver(receiver.Progress{Phase: receiver.Waiting})
	case receiver.Started:
		w.Write("started", receiveStarted{transferOf(e.Transfer), e.Kept})
	case receiver.Progress:
		w.Progress(e.ID, progressOf(e))
	case receiver.Finished:
		w.finished(e)
	case receiver.Notice:
		w.Notice(e.Message, e.Detail)
	}
}

// finished also sees to it that no progress of the transfer comes after it.
func (w *Writer) finished(e receiver.Finished) {
	if w == nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.writePending()
	w.latest = receiveProgress{Phase: receiver.Waiting, traffic: traffic{Rejected: e.Rejected, Dropped: e.Dropped}}
	w.write("finished", outcome{e.Err == nil, message(e.Err)}, Received(e.Summary))
}

// Received returns the fields of a receiver's summary.
func Received(s receiver.Summary) any {
	fields := receiveSummary{
		transfer: transferOf(s.Transfer), Digest: s.Digest, Paths: list(s.Paths), PathsBase64: exactPaths(s.Paths),
		Repeat: s.Repeat, Partial: s.Partial,
		Duration: seconds(s.Duration), traffic: traffic{s.Done, s.Received, s.Reused, measure(s.Loss), s.Rejected, s.Dropped},
		Index: compression(s.Index), Reports: compression(s.Reports),
	}
	if len(s.Signer) > 0 {
		fields.Signer = seal.PublicLine(s.Signer)
	}
	return fields
}

// exactPaths returns the bytes of all the paths if any is not UTF-8, and otherwise nil.
func exactPaths(paths []string) (exact [][]byte) {
	if slices.ContainsFunc(paths, func(path string) bool { return !utf8.ValidString(path) }) {
		for _, path := range paths {
			exact = append(exact, []byte(path))
		}
	}
	return exact
}

// Published returns the line for a hook's standard input.
func Published(s receiver.Summary, out string, changed []string) ([]byte, error) {
	return Line("published", Received(s), struct {
		Out           string   `json:"out"`
		Changed       []string `json:"changed"`
		ChangedBase64 [][]byte `json:"changed_base64,omitempty"`
	}{out, list(changed), exactPaths(changed)})
}

// Hook writes how a transfer's hook ended.
func (w *Writer) Hook(t receiver.Transfer, took time.Duration, err error) {
	w.Write("hook", struct {
		outcome
		transfer
		Duration measure `json:"duration_seconds"`
	}{outcome{err == nil, message(err)}, transferOf(t), seconds(took)})
}
