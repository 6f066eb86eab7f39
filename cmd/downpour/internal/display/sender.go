package display

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"downpour/internal/base/units"
	"downpour/sender"
)

// How many receivers are named, unless the level is Verbose. Failures are what
// somebody must act on, so they get more room.
const maxFailuresNamed, maxDoneNamed = 100, 20

// leastLossShown is the least loss that does not round to 0.0%.
const leastLossShown = 0.0005

// A Sender shows one sender's events. It is not safe for concurrent use.
type Sender struct {
	Console *Console
	// OneWay and Serving say how it sends.
	OneWay, Serving bool
	// Timeout is how long it waits for a receiver that was stopped. 0 stands for the default.
	Timeout time.Duration

	name     string
	bytes    int64
	failures int
	// here is who has come.
	here roster
}

// Event shows one event.
func (s *Sender) Event(event sender.Event) {
	switch e := event.(type) {
	case sender.Started:
		s.started(e)
	case sender.Planned:
		s.planned(e)
	case sender.Progress:
		s.progress(e)
	case sender.Receiver:
		s.receiver(e)
	case sender.Notice:
		s.Console.Notice(e.Message, e.Detail)
	}
}

func (s *Sender) started(e sender.Started) {
	s.name, s.bytes, s.here = e.Name, e.Bytes, roster{}
	format := "sending %s to %s%s"
	if s.Serving {
		format = "serving %s at %s%s"
	}
	s.Console.Printf(format, describe(e.Name, e.Files, e.Bytes), strings.Join(e.Destinations, ", "), onInterfaces(e.Interfaces))
	s.Console.Detailf("id %s", e.ID)
}

// planned gives the overhead only while it is smaller than the content, as that travels. That of a tiny file is
// nearly all index and announcements, and as a percentage it means nothing.
func (s *Sender) planned(e sender.Planned) {
	sent := int64(math.Round((1 + e.Overhead) * float64(max(s.bytes, 1))))
	text := fmt.Sprintf("one pass takes %s and sends up to %s", units.Duration(e.Duration), units.Size(sent))
	overhead, base := e.Overhead, "the content"
	if e.Compressed > 0 && e.Compressed < s.bytes {
		s.Console.Printf("compressed to %s", wireSize(e.Compressed, s.bytes))
		overhead, base = float64(sent)/float64(e.Compressed)-1, "the compressed content"
	}
	if overhead >= 0 && overhead < 1 {
		text += ", which is " + units.Percent(overhead) + " more than " + base
	}
	s.Console.Printf("%s", text)
}

func (s *Sender) progress(e sender.Progress) {
	status := Status{Phase: string(e.Phase), Name: s.name, Done: e.Done, Total: e.Total, Wire: e.Sent, Checking: e.Phase == sender.Checking}
	switch {
	case e.Phase == sender.Waiting:
		status = s.waiting(e)
	case e.Phase == sender.Scanning, e.Phase == sender.Hashing:
		status.Wire = 0 // what was sent is of an earlier listing
	case e.Phase == sender.Sending && !s.OneWay:
		status.Detail = pathFigures(e)
	}
	s.Console.Show("", status)
}

// waiting returns a status such as "waiting for receivers: 2 of 6 here: lab-1 and lab-2".
func (s *Sender) waiting(e sender.Progress) Status {
	status := Status{Phase: "waiting for " + cmp.Or(e.WaitingFor, "receivers"), Idle: true}
	here, of := e.Receivers-e.Finished-e.Failed-e.Stopped, ""
	if e.Expected > 0 {
		of = fmt.Sprintf(" of %d", max(e.Expected, e.Receivers))
	}
	switch {
	case here == 0 && e.Stopped > 0:
		status.Phase = "waiting for " + units.Count(e.Stopped, "stopped receiver")
	case here == 0 && e.Finished > 0 && !s.Serving:
		status.Detail = fmt.Sprintf("%d%s done", e.Finished, of)
	case here > 0 || e.Expected > 1:
		status.Detail = join(": ", fmt.Sprintf("%d%s here", here, of), s.here.String())
	}
	return status
}

// pathFigures returns text such as "2/3 done, worst loss 1.0%, capacity 940 Mbit/s, limit: network to
// lab-7".
func pathFigures(e sender.Progress) string {
	total := e.Receivers
	if e.WaitingFor != "" {
		total = max(total, e.Expected)
	}
	text := fmt.Sprintf("%d/%d done", e.Finished, total)
	if e.Failed > 0 {
		text += fmt.Sprintf(", %d failed", e.Failed)
	}
	if e.Stopped > 0 {
		text += fmt.Sprintf(", %d stopped", e.Stopped)
	}
	text += ", " + lossFigure(e.WorstLoss, e.Receivers)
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

func lossFigure(worst float64, receivers int) string {
	if receivers > 1 {
		return "worst loss " + units.Percent(worst)
	}
	return "loss " + units.Percent(worst)
}

// place returns where a receiver is: the name that the user gave its host, or else its address.
func place(r sender.Receiver) string {
	if _, err := netip.ParseAddrPort(r.Host); err != nil && r.Host != "" {
		return r.Host
	}
	return r.Address.String()
}

// receiver prints stops and failures as they happen. A serving sender prints no final summary until it is
// stopped, so it prints successes too.
func (s *Sender) receiver(r sender.Receiver) {
	// A server may meet any number of receivers, and waits for none of them.
	back := !s.Serving && s.here.update(r)
	trouble := r.Outcome != sender.Receiving && r.Outcome != sender.Done || r.Outdated
	if trouble {
		s.failures++
	}
	news := (trouble || back) && s.failures <= maxFailuresNamed || s.Serving && r.Outcome != sender.Receiving
	who := join(" ", "receiver", r.Label, "at", place(r))
	switch {
	case r.Outcome == sender.Stopped:
		s.Console.Notice(fmt.Sprintf("%s was stopped; waiting up to %v (--timeout) for it to be started again",
			who, cmp.Or(s.Timeout, sender.DefaultTimeout)), !news)
	case r.Outdated:
		s.Console.Notice(who+" finished before the files changed, and holds an earlier version: send to it again", !news)
	case back:
		s.Console.Notice(who+" is back", !news)
	default:
		s.Console.Notice(join(": ", who, string(r.Outcome), r.Reason), !news)
	}
}

// Summary prints the results of a transfer that ended with err. The caller prints err itself.
func (s *Sender) Summary(summary sender.Summary, err error) {
	c := s.Console
	c.HideAll()
	var done, outdated, others []sender.Receiver
	for _, r := range summary.Receivers {
		switch {
		case r.Outdated:
			r.Reason = "it holds an earlier version"
			outdated = append(outdated, r)
		case r.Outcome == sender.Done:
			done = append(done, r)
		default:
			others = append(others, r)
		}
	}
	s.list(others, maxFailuresNamed, "unfinished", c.Errorf)
	s.list(outdated, maxFailuresNamed, "with an earlier version", c.Errorf)
	s.list(done, maxDoneNamed, "done", c.Printf)
	c.compression("index", summary.Index.Raw, summary.Index.Compressed)
	c.compression("reports", summary.Reports.Raw, summary.Reports.Compressed)
	if reused := reusedFigures(done); reused != "" {
		c.Printf("there already: %s", reused)
	}
	if summary.Sent > 0 {
		c.Detailf("feedback: %s", units.Size(summary.Feedback))
		if err == nil || len(summary.Receivers) > 0 || summary.Rate > 0 {
			c.Printf("on the wire: %s", wireFigures(summary, err == nil))
		}
	}
	if summary.Digest != "" {
		c.Detailf("digest %s", summary.Digest)
	}
	what, took := describe(summary.Name, summary.Files, summary.Bytes), units.Duration(summary.Duration)
	switch {
	case err != nil:
	case s.OneWay:
		c.Successf(`sent %s in %s; one way, success means "sent", not "arrived"`, what, took)
	case len(outdated) > 0:
		c.Successf("sent %s in %s, verified by %s; %d more verified an earlier version", what, took, units.Count(len(done), "receiver"), len(outdated))
	default:
		c.Successf("sent %s in %s, verified by %s", what, took, units.Count(len(done), "receiver"))
	}
}

// reusedFigures says how much the receivers had on their disks, such as "1 GiB to 3 GiB at 2 of 5
// receivers". It returns "" if none had anything.
func reusedFigures(done []sender.Receiver) string {
	var reused []int64
	for _, r := range done {
		if r.Reused > 0 {
			reused = append(reused, r.Reused)
		}
	}
	if len(reused) == 0 {
		return ""
	}
	text := units.Size(slices.Min(reused))
	if most := units.Size(slices.Max(reused)); most != text {
		text += " to " + most
	}
	switch {
	case len(reused) < len(done):
		text += fmt.Sprintf(" at %d of %d receivers", len(reused), len(done))
	case len(done) > 1:
		text += " at each receiver"
	}
	return text
}

// wireFigures returns text such as "1.1 GiB at 940 Mbit/s, worst loss 2.0% at lab-7". Only a
// complete transfer is compared with its content.
func wireFigures(summary sender.Summary, complete bool) string {
	text := units.Size(summary.Sent)
	if complete {
		text = wireSize(summary.Sent, summary.Bytes)
	}
	if summary.Rate > 0 {
		text += " at " + summary.Rate.String()
	}
	var worst sender.Receiver
	for _, r := range summary.Receivers {
		if r.Loss > worst.Loss {
			worst = r
		}
	}
	if worst.Loss < leastLossShown {
		return text
	}
	if text += ", " + lossFigure(worst.Loss, len(summary.Receivers)); len(summary.Receivers) > 1 {
		text += " at " + join(" ", worst.Label, "("+place(worst)+")")
	}
	return text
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
		width = max(width, len(place(r)))
	}
	for _, r := range named {
		printf("  %-9s %-*s  %s", r.Outcome, width, place(r), join(": ", r.Label, r.Reason))
	}
	if more := len(receivers) - len(named); more > 0 {
		printf("  and %d more %s; --verbose or --json names them all", more, state)
	}
}
