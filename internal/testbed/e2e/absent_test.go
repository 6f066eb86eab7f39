package e2e

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"downpour/internal/testbed/netns"
	"downpour/receiver"
	"downpour/sender"
)

// awaitOutcome waits until the sender has said this of some receiver.
func awaitOutcome(s *sending, outcome sender.Outcome) (r sender.Receiver) {
	s.t.Helper()
	for n := 1; r.Outcome != outcome; n++ {
		r = await[sender.Receiver](s, n)
	}
	return r
}

// awaitLateHostNotice waits until the sender has said that it waits for a host.
func awaitLateHostNotice(s *sending, host string) {
	s.t.Helper()
	for n := 1; !strings.Contains(await[sender.Notice](s, n).Message, "for "+host+" to answer"); n++ {
		continue
	}
}

func byName(address string) string { return strings.Replace(address, loopback, "localhost", 1) }

func TestALateHostIsWaitedForByItsName(t *testing.T) {
	t.Parallel()
	source, out, net := file(t, 1, mib), t.TempDir(), newRelay(t, 0)
	early, host := receive(t, receiver.Options{Out: t.TempDir()}), byName(net.address()[0])
	s := send(t, source, sender.Options{To: append(to(early), host), Timeout: patience})
	early.succeeds()
	awaitLateHostNotice(s, host)
	eventually(t, "progress that names the host", func() bool {
		return slices.ContainsFunc(eventsOf[sender.Progress](s), func(p sender.Progress) bool {
			return p.Phase == sender.Waiting && p.WaitingFor == host && p.Expected == 2 && p.Finished == 1
		})
	})
	net.connect(receive(t, receiver.Options{Out: out}))
	if got := s.succeeds().Receivers[1].Host; got != host || await[sender.Started](s, 1).Destinations[1] != host {
		t.Errorf("the summary calls it %q and the start has %+v, want %q", got, await[sender.Started](s, 1), host)
	}
	wantCopy(t, source, out)
}

func TestALateHostGetsAStreamFromItsStart(t *testing.T) {
	t.Parallel()
	var first, second bytes.Buffer
	data, net := noise(1, 20*mib), newRelay(t, 0)
	early := receive(t, receiver.Options{Writer: &first})
	s := sendStream(t, bytes.NewReader(data), sender.Options{To: append(to(early), net.address()...), Memory: 16 * mib, Timeout: patience})
	awaitLateHostNotice(s, net.address()[0])
	eventually(t, "progress that blames the late host", func() bool {
		return slices.ContainsFunc(eventsOf[sender.Progress](s), func(p sender.Progress) bool {
			return p.Phase == sender.Waiting && p.Done > 0 && p.LimitedBy == net.address()[0]
		})
	})
	late := receive(t, receiver.Options{Writer: &second})
	net.connect(late)
	s.succeeds()
	early.succeeds()
	if late.succeeds(); !bytes.Equal(first.Bytes(), data) || !bytes.Equal(second.Bytes(), data) {
		t.Error("an output differs")
	}
}

// stopPartWay starts a transfer that cannot finish, and interrupts its receiver.
func stopPartWay(t *testing.T, source string, from sender.Options, into receiver.Options) (*sending, *relay) {
	t.Helper()
	r := receive(t, into)
	net := newRelay(t, 0, r)
	cut := net.cutAfter(mib / 2)
	from.To, from.Rate = net.address(), steady/10
	s := send(t, source, from)
	cut()
	r.interrupt()
	return s, net
}

func TestAStoppedReceiverIsShownAndCanResume(t *testing.T) {
	t.Parallel()
	source, out := file(t, 1, mib), t.TempDir()
	s, net := stopPartWay(t, source, sender.Options{Timeout: patience}, receiver.Options{Out: out})
	awaitOutcome(s, sender.Stopped)
	net.setFilter(nil)
	net.connect(receive(t, receiver.Options{Out: out}))
	if got := s.succeeds().Receivers; len(got) != 1 {
		t.Errorf("the summary has %+v", got)
	}
	wantCopy(t, source, out)
}

func TestAStopIsNamedAsTheCause(t *testing.T) {
	t.Parallel()
	source := file(t, 1, mib)
	s, _ := stopPartWay(t, source, sender.Options{Timeout: 5 * time.Second}, receiver.Options{Out: t.TempDir()})
	if got := s.fails("had been stopped").Receivers[0]; got.Outcome != sender.Lost || !strings.Contains(got.Reason, "stopped") {
		t.Errorf("the summary has %+v", got)
	}
	s, _ = stopPartWay(t, source, sender.Options{}, receiver.Options{Writer: io.Discard})
	if got := s.fails("1 of 1 did not").Receivers[0]; got.Outcome != sender.Failed || !strings.Contains(got.Reason, "interrupted") {
		t.Errorf("of a receiver that cannot resume, the summary has %+v", got)
	}
}

func TestAPullerThatIsRefusedBlamesNothingElse(t *testing.T) {
	t.Parallel()
	if !netns.Enter(t) {
		return
	}
	const closedPort = loopback + ":7001" // nothing listens in a new namespace
	_, err := receive(t, receiver.Options{Out: t.TempDir(), From: closedPort, Timeout: 2 * time.Second}).wait()
	if wantError(t, err, "nothing listens"); strings.Contains(err.Error(), "key") {
		t.Errorf("a closed port rules the key out: %v", err)
	}
}
