package metrics

import (
	"context"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"downpour/receiver"
	"downpour/sender"
)

func busySet() *Set {
	s := new(Set)
	s.Sender(sender.Started{Bytes: 100})
	s.Sender(sender.Progress{Phase: sender.Waiting})
	s.Sender(sender.Progress{Phase: sender.Sending, Rate: 8e9, Limit: "network", Receivers: 5, Finished: 1, Failed: 1})
	s.Sender(sender.Receiver{Outcome: sender.Lost})
	s.Sender(sender.Receiver{Outcome: sender.Done, Reused: 30})
	s.Sender(sender.Receiver{Outcome: sender.Done, Reused: 40})
	s.Sender(sender.Receiver{Outcome: sender.Done, Reused: 40, Outdated: true})

	a, b := receiver.Transfer{ID: "a", Bytes: 100}, receiver.Transfer{ID: "b", Bytes: 50}
	s.Receiver(receiver.Listening{})
	s.Receiver(receiver.Progress{Transfer: a, Done: 10, Received: 20, Reused: 8})
	s.Receiver(receiver.Progress{Transfer: b, Done: 5, Received: 7, Rejected: 3})
	s.Receiver(receiver.Finished{Summary: receiver.Summary{Transfer: a, Received: 120, Reused: 60}})
	s.Hook(io.EOF)
	return s
}

func TestScrape(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan error, 1)
	go func() { ended <- busySet().Serve(ctx, listener) }()
	response, err := http.Get("http://" + listener.Addr().String() + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	for _, line := range []string{
		`downpour_sender_phase{phase="sending"} 1`,
		`downpour_sender_phase{phase="waiting"} 0`,
		`downpour_sender_rate_bytes_per_second 1000000000`,
		`downpour_sender_receivers 3`,
		`downpour_sender_receiver_outcomes_total{outcome="lost"} 1`,
		`downpour_sender_reused_bytes_total 70`,
		`downpour_receiver_finished_bytes_total 100`,
		`downpour_receiver_reused_bytes_total 60`,
		`downpour_receiver_active_transfers 1`,
		`downpour_receiver_done_bytes 5`,
		`# TYPE downpour_receiver_done_bytes gauge`,
		`downpour_receiver_received_bytes_total 127`,
		`# TYPE downpour_receiver_received_bytes_total counter`,
		`downpour_receiver_rejected_packets_total 3`,
		`downpour_receiver_transfers_total{outcome="done"} 1`,
		`downpour_receiver_transfers_total{outcome="failed"} 0`,
		`downpour_receiver_hooks_total{outcome="failed"} 1`,
	} {
		if !strings.Contains(string(page), "\n"+line+"\n") {
			t.Errorf("%s is missing from\n%s", line, page)
		}
	}
	stop()
	if err := <-ended; err != nil {
		t.Error(err)
	}
}

func TestEveryMetricIsDocumented(t *testing.T) {
	manual, err := os.ReadFile("../../../../docs/events.md")
	if err != nil {
		t.Fatal(err)
	}
	families := busySet().samples
	for f := range families {
		if !strings.Contains(string(manual), "| `"+f.name) {
			t.Errorf("docs/events.md lacks %s", f.name)
		}
	}
	if rows := strings.Count(string(manual), "| `downpour_"); rows != len(families) {
		t.Errorf("docs/events.md lists %d metrics, and there are %d", rows, len(families))
	}
}
