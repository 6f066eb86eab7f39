package display

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"downpour/receiver"
	"downpour/sender"
)

// A screen is a console whose output is kept and whose clock is turned by hand.
type screen struct {
	*Console
	text  strings.Builder
	clock time.Time
}

func newScreen(level Level, terminal bool) *screen {
	s := &screen{clock: time.Unix(1e9, 0)}
	s.Console = New(&s.text, level, true)
	s.now = func() time.Time { return s.clock }
	if terminal {
		s.width = func() int { return usualWidth }
	}
	return s
}

func (s *screen) want(t *testing.T, parts ...string) {
	t.Helper()
	rest := s.text.String()
	for _, part := range parts {
		var found bool
		if _, rest, found = strings.Cut(rest, part); !found {
			t.Fatalf("%q is missing or out of order in\n%q", part, s.text.String())
		}
	}
}

func TestEscape(t *testing.T) {
	for text, want := range map[string]string{
		`naïve "日本" C:\x`:  `naïve "日本" C:\x`,
		"a\nb\x1b[2J\x7f":  `a\nb\x1b[2J\x7f`,
		"\xff\u009b\u202e": `\xff\u009b\u202e`,
	} {
		if got := Escape(text); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func FuzzNamesStayText(f *testing.F) {
	f.Add("a\x1b]0;title\a\r\n\xc2\x9b%s")
	f.Fuzz(func(t *testing.T, name string) {
		s := newScreen(Verbose, false)
		view := Receiver{Console: s.Console, Subscribed: true}
		transfer := receiver.Transfer{ID: "1", Name: name, Bytes: 9}
		view.Event(receiver.Started{Transfer: transfer})
		for range 2 {
			view.Event(receiver.Progress{Transfer: transfer, Phase: receiver.Receiving})
			s.clock = s.clock.Add(time.Minute)
		}
		view.Event(receiver.Finished{Summary: receiver.Summary{Transfer: transfer}, Err: errors.New(name)})
		const lines = 4
		if text := strings.Replace(s.text.String(), "\n", "", lines); !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
			t.Errorf("printed %q", s.text.String())
		}
	})
}

func TestResumedBarStartsWhereItLeftOff(t *testing.T) {
	s := newScreen(Normal, true)
	s.Show("a", Status{Phase: "receiving", Name: "disk.img", Done: 500e6, Total: 1e9})
	s.want(t, "receiving disk.img", "50% |", "477 MiB of 954 MiB\r\n")
	s.clock = s.clock.Add(time.Second)
	s.Show("a", Status{Phase: "receiving", Name: "disk.img", Done: 512e6, Total: 1e9})
	s.want(t, "51% |", ", 11.4 MiB/s, 41s left")

	s.text.Reset()
	s.Printf("news")
	s.Show("a", Status{Phase: "publishing", Done: 1e9, Total: 1e9})
	s.Printf("more")
	s.Hide("a")
	s.want(t, eraseBelow+"news\n", "51% |", "more\n", "100% |")
	if !strings.HasSuffix(s.text.String(), "\r"+eraseBelow) {
		t.Errorf("the bar stays on the screen: %q", s.text.String())
	}
}

func TestPlainLinesAreCalm(t *testing.T) {
	for _, c := range []struct {
		level       Level
		progress    receiver.Progress
		least, most int
	}{
		{Normal, receiver.Progress{Phase: receiver.Receiving, Transfer: receiver.Transfer{ID: "1"}}, 60, 80},
		{Quiet, receiver.Progress{Phase: receiver.Receiving, Transfer: receiver.Transfer{ID: "1"}}, 0, 0},
		{Verbose, receiver.Progress{Phase: receiver.Waiting}, 0, 0},
	} {
		s := newScreen(c.level, false)
		for range 4 * 3600 {
			Receiver{Console: s.Console}.Event(c.progress)
			s.clock = s.clock.Add(time.Second / 4)
		}
		if lines := strings.Count(s.text.String(), "\n"); lines < c.least || lines > c.most {
			t.Errorf("an hour of %+v gives %d lines", c, lines)
		}
	}
}

func TestSenderShowsTheLimit(t *testing.T) {
	s := newScreen(Normal, true)
	view := Sender{Console: s.Console}
	view.Event(sender.Progress{Phase: sender.Sending, Total: 10, Capacity: 940e6, WorstLoss: 0.01, Limit: "receiver", LimitedBy: "pi\a", Receivers: 3, Finished: 2})
	s.want(t, `2/3 done, worst loss 1.0%, capacity 940 Mbit/s, limit: receiver pi\a`)
}

func TestSummaryOfTenThousand(t *testing.T) {
	for level, lines := range map[Level]int{Quiet: 2, Normal: 2 + maxDoneNamed + 1, Verbose: 10000 + 1} {
		summary := sender.Summary{Index: sender.Compression{Raw: 4096, Compressed: 1024}}
		for i := range 10000 {
			address := netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}), 7777)
			summary.Receivers = append(summary.Receivers, sender.Receiver{Label: fmt.Sprint("host", i), Address: address, Outcome: sender.Done})
		}
		summary.Receivers[300].Outcome = sender.Lost
		summary.Receivers[9999].Outcome, summary.Receivers[9999].Reason = sender.Failed, "disk full"
		s := newScreen(level, false)
		(&Sender{Console: s.Console}).Summary(summary, sender.ErrIncomplete)
		if got := strings.Count(s.text.String(), "\n"); got != lines {
			t.Errorf("level %d prints %d lines, want %d", level, got, lines)
		}
		s.want(t, "failed    10.0.39.15:7777  host9999: disk full", "lost      10.0.1.44:7777   host300", map[Level]string{
			Normal: "and 9978 more done", Verbose: "index: 4 KiB, compressed to 1 KiB",
		}[level])
	}
}

func TestWrapBreaksAtSpaces(t *testing.T) {
	for text, want := range map[string]string{
		"  done   as it was":                "  done   as it was",
		"éééééééééé ééééééééé":              "éééééééééé ééééééééé",
		"a firewall drops UDP to that port": "a firewall drops UDP\n    to that port",
		"signer: downpour-public-1-abcdefg": "signer:\n    downpour-public-1-abcdefg",
	} {
		if got := wrap(text, 20); got != want {
			t.Errorf("wrap(%q) = %q, want %q", text, got, want)
		}
	}
}

func TestOwnLimitNamesNoReceiver(t *testing.T) {
	for limit, want := range map[string]string{"network": "limit: network to pi", "max-rate": "limit: max-rate", "source": "limit: source"} {
		if got := pathFigures(sender.Progress{Limit: limit, LimitedBy: "pi"}); !strings.HasSuffix(got, want) {
			t.Errorf("got %q, want it to end in %q", got, want)
		}
	}
}

func TestSenderShowsWhoIsThere(t *testing.T) {
	s := newScreen(Normal, true)
	view := Sender{Console: s.Console, Timeout: 20 * time.Second}
	address := netip.MustParseAddrPort("192.0.2.7:4000")
	show := func(events ...sender.Event) {
		s.text.Reset()
		s.clock = s.clock.Add(time.Second)
		for _, e := range events {
			view.Event(e)
		}
	}
	a := sender.Receiver{ID: "1", Label: "a", Address: address, Outcome: sender.Receiving}
	b := sender.Receiver{ID: "2", Label: "b", Address: address, Outcome: sender.Receiving, Host: "db:7777"}
	show(a, b, sender.Progress{Phase: sender.Waiting, Receivers: 2, Expected: 6})
	s.want(t, "waiting for receivers: 2 of 6 here: a and db:7777")

	stopped := b
	stopped.Outcome = sender.Stopped
	show(stopped)
	s.want(t, "receiver b at db:7777 was stopped; waiting up to 20s")
	show(sender.Progress{Phase: sender.Waiting, Receivers: 2, Stopped: 1, Expected: 6})
	s.want(t, "1 of 6 here: a\r")
	show(b)
	s.want(t, "receiver b at db:7777 is back")
	show(sender.Progress{Phase: sender.Waiting, Receivers: 2, Finished: 2, Expected: 3, WaitingFor: "web:7777"})
	s.want(t, "waiting for web:7777: 2 of 3 done")
}

func TestSummaryHasTheBytesTheRateAndTheWorstLoss(t *testing.T) {
	s := newScreen(Normal, false)
	(&Sender{Console: s.Console}).Summary(sender.Summary{Sent: 3 << 20, Rate: 94e6, Receivers: []sender.Receiver{
		{Label: "a", Host: "web:7777", Outcome: sender.Done, Loss: 0.01},
		{Label: "b", Host: "db:7777", Outcome: sender.Done, Loss: 0.2},
	}}, nil)
	s.want(t, "done      db:7777", "on the wire: 3 MiB at 94 Mbit/s, worst loss 20.0% at b (db:7777)\n")
}

func TestOverheadIsAPercentageOnlyWhereThatHelps(t *testing.T) {
	for _, c := range []struct {
		bytes    int64
		overhead float64
		want     string
	}{
		{1, 10239, "takes 1s and sends up to 10 KiB\n"},
		{0, 10239, "takes 1s and sends up to 10 KiB\n"},
		{100 << 20, 0.08, "takes 1s and sends up to 108 MiB, which is 8.0% more than the content\n"},
		{100 << 20, -0.99, "takes 1s and sends up to 1 MiB\n"},
	} {
		s := newScreen(Normal, false)
		view := Sender{Console: s.Console, OneWay: true}
		view.Event(sender.Started{Bytes: c.bytes})
		view.Event(sender.Planned{Overhead: c.overhead, Duration: time.Second})
		s.want(t, c.want)
	}
}

func TestAReceiverWithAnEarlierVersionIsNamed(t *testing.T) {
	s, early := newScreen(Normal, false), sender.Receiver{Label: "a", Host: "web:7777", Outcome: sender.Done, Outdated: true}
	view := Sender{Console: s.Console}
	view.Event(early)
	view.Summary(sender.Summary{Receivers: []sender.Receiver{early, {Label: "b", Host: "db:7777", Outcome: sender.Done}}}, nil)
	s.want(t, "a at web:7777 finished before the files changed", "a: it holds an earlier version",
		"verified by 1 receiver; 1 more verified an earlier version")
}

func TestACompressedPlanIsComparedWithTheCompressedSize(t *testing.T) {
	s := newScreen(Normal, false)
	view := Sender{Console: s.Console, OneWay: true}
	view.Event(sender.Started{Bytes: 100 << 20})
	view.Event(sender.Planned{Overhead: -0.73, Duration: time.Second, Compressed: 25 << 20})
	s.want(t, "compressed to 25 MiB (25.0% of the content)\n", "up to 27 MiB, which is 8.0% more than the compressed content\n")
}

func TestAnUpdateShowsASteadyPhaseAndBothSpeeds(t *testing.T) {
	s := newScreen(Normal, true)
	view := Sender{Console: s.Console}
	view.Event(sender.Started{Name: "site"})
	p := sender.Progress{Total: 900 << 20}
	second := func(phase sender.Phase, done, sent int64) {
		s.text.Reset()
		s.clock = s.clock.Add(time.Second)
		p.Phase, p.Done, p.Sent = phase, p.Done+done, p.Sent+sent
		view.Event(p)
	}
	for range 3 {
		second(sender.Checking, 0, 100)
	}
	second(sender.Checking, 100<<20, 100)
	s.want(t, "checking site\r", "100 MiB/s, 9s or more left")

	for _, phase := range []sender.Phase{sender.Sending, sender.Checking, sender.Sending, sender.Checking} {
		second(phase, 50<<20, 1e6)
	}
	s.want(t, "sending site at 8 Mbit/s", "300 MiB of 900 MiB, 50 MiB/s, 13s left", "0/0 done")

	for range speedWindow / time.Second {
		second(sender.Checking, 50<<20, 100)
	}
	s.want(t, "checking site\r")
}

func TestASearchShowsItsOwnProgress(t *testing.T) {
	s := newScreen(Normal, true)
	for _, searched := range []int64{0, 200 << 20} {
		s.clock = s.clock.Add(time.Second)
		Receiver{Console: s.Console}.Event(receiver.Progress{
			Transfer: receiver.Transfer{ID: "1", Name: "site", Bytes: 5}, Phase: receiver.Searching, Searched: searched, ToSearch: 800 << 20,
		})
	}
	s.want(t, "searching old files for site", "25% |", "200 MiB of 800 MiB, 200 MiB/s, 4s left")
}

func TestSummarySaysWhatWasThereAlready(t *testing.T) {
	for want, reused := range map[string][]int64{
		"":                                   {0, 0},
		"3 MiB":                              {3 << 20},
		"3 MiB at each receiver":             {3 << 20, 3<<20 + 1},
		"1 MiB to 3 MiB at 2 of 3 receivers": {3 << 20, 0, 1 << 20},
	} {
		var done []sender.Receiver
		for _, bytes := range reused {
			done = append(done, sender.Receiver{Reused: bytes})
		}
		if got := reusedFigures(done); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestOnlyACompleteTransferClaimsASaving(t *testing.T) {
	for _, c := range []struct {
		bytes int64
		err   error
		want  string
	}{
		{4 << 20, nil, "1 MiB (25.0% of the content)"},
		{4 << 30, nil, "1 MiB (under 0.1% of the content)"},
		{4 << 20, sender.ErrIncomplete, "1 MiB"},
		{0, nil, "1 MiB"},
		{-1, nil, "1 MiB"},
	} {
		s := newScreen(Normal, false)
		(&Sender{Console: s.Console}).Summary(sender.Summary{Bytes: c.bytes, Sent: 1 << 20, Rate: 1e6}, c.err)
		s.want(t, "on the wire: "+c.want+" at 1 Mbit/s\n")
	}
}
