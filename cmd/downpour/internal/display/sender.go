package display

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"downpour/internal/base/units"
	"downpour/sender"
)

// How many receivers are named, unless the level is Verbose. Failures are what
// somebody must act on, so they get more room.
const maxFailuresNamed, maxDoneNamed = 100, 20

// A Sender shows one sender's events. It is not safe for concurrent use.
type Sender struct {
	Console *Console
	// OneWay and Serving say how it sends.
	OneWay, Serving bool

	name     string
	failures int
}

// Event shows one event.
func (s *Sender) Event(event sender.Event) {
	switch e := event.(type) {
	case sender.Started:
		s.started(e)
	case sender.Planned:
		s.Console.Printf("one pass takes %s, with %s on top of the content", units.Duration(e.Duration), units.Percent(e.Overhead))
	case sender.Progress:
		s.progress(e)
	case sender.Receiver:
		s.receiver(e)
	case sender.Notice:
		s.Console.Notice(e.Message, e.Detail)
	}
}

func (s *Sender) started(e sender.Started) {
	s.name = e.Name
	addresses := make([]string, len(e.Addresses))
	for i, address := range e.Addresses {
		addresses[i] = address.String()
	}
	format := "sending %s to %s%s"
	if s.Serving {
		format = "serving %s at %s%s"
	}
	s.Console.Printf(format, describe(e.Name, e.Files, e.Bytes), strings.Join(addresses, ", "), onInterfaces(e.Interfaces))
	s.Console.Detailf("id %s", e.ID)
}

func (s *Sender) progress(e sender.Progress) {
	status := Status{Phase: string(e.Phase), Name: s.name, Done: e.Done, Total: e.Total}
	switch {
	case e.Phase == sender.Waiting:
		status = Status{Phase: "waiting for receivers", Idle: true}
		if here := e.Receivers - e.Finished - e.Failed; here > 0 {
			status.Detail = fmt.Sprintf("%d here", here)
		}
	case e.Phase == sender.Sending && !s.OneWay:
		status.Detail = pathFigures(e)
	}
	s.Console.Show("", status)
}

// pathFigures returns text such as "2/3 done, loss 1.0%, capacity 940 Mbit/s, limit: network to
// lab-7".
func pathFigures(e sender.Progress) string {
	text := fmt.Sprintf("%d/%d done", e.Finished, e.Receivers)
	if e.Failed > 0 {
		text += fmt.Sprintf(", %d failed", e.Failed)
	}
	text += ", loss " + units.Percent(e.Loss)
	if e.Capacity > 0 {
		text += ", capacity " + e.Capacity.String()
	}
	if e.Limit != "" {
		text += ", limit: " + e.Limit
	}
	// The other limits are the sender's own, whoever is the slowest receiver.
	switch {
	case e.LimitedBy == "":
	case e.Limit == "network":
		text += " to " + e.LimitedBy
	case e.Limit == "receiver":
		text += " " + e.LimitedBy
	}
	return text
}

// receiver prints failures as they happen. A serving sender prints no final summary until it is
// stopped, so it prints successes too.
func (s *Sender) receiver(r sender.Receiver) {
	failed := r.Outcome == sender.Failed || r.Outcome == sender.Lost
	if failed {
		s.failures++
	}
	news := (failed && s.failures <= maxFailuresNamed) || (s.Serving && r.Outcome != sender.Receiving)
	s.Console.Notice(join(": ", join(" ", "receiver", r.Label, "at", r.Address.String()), string(r.Outcome), r.Reason), !news)
}

// Summary prints the results of a transfer that ended with err. The caller prints err itself.
func (s *Sender) Summary(summary sender.Summary, err error) {
	c := s.Console
	c.HideAll()
	var done, others []sender.Receiver
	for _, r := range summary.Receivers {
		if r.Outcome == sender.Done {
			done = append(done, r)
		} else {
			others = append(others, r)
		}
	}
	s.list(others, maxFailuresNamed, "unfinished", c.Errorf)
	s.list(done, maxDoneNamed, "done", c.Printf)
	c.compression("index", summary.Index.Raw, summary.Index.Compressed)
	c.compression("reports", summary.Reports.Raw, summary.Reports.Compressed)
	if summary.Sent > 0 {
		c.Detailf("on the wire: %s sent, %s of feedback", units.Size(summary.Sent), units.Size(summary.Feedback))
	}
	if summary.Digest != "" {
		c.Detailf("digest %s", summary.Digest)
	}
	what, took := describe(summary.Name, summary.Files, summary.Bytes), units.Duration(summary.Duration)
	switch {
	case err != nil:
	case s.OneWay:
		c.Successf(`sent %s in %s; one way, success means "sent", not "arrived"`, what, took)
	default:
		c.Successf("sent %s in %s, verified by %s", what, took, units.Count(len(done), "receiver"))
	}
}

// list names receivers, with those that share an outcome and a reason together.
func (s *Sender) list(receivers []sender.Receiver, limit int, state string, printf func(string, ...any)) {
	slices.SortFunc(receivers, func(a, b sender.Receiver) int {
		return cmp.Or(cmp.Compare(a.Outcome, b.Outcome), cmp.Compare(a.Reason, b.Reason), a.Address.Compare(b.Address))
	})
	named := receivers
	if s.Console.level < Verbose {
		named = named[:min(len(named), limit)]
	}
	width := 0
	for _, r := range named {
		width = max(width, len(r.Address.String()))
	}
	for _, r := range named {
		printf("  %-9s %-*s  %s", r.Outcome, width, r.Address, join(": ", r.Label, r.Reason))
	}
	if more := len(receivers) - len(named); more > 0 {
		printf("  and %d more %s; --verbose or --json names them all", more, state)
	}
}
