package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"downpour/internal/protocol/wire"
	"downpour/internal/testbed/netns"
	"downpour/receiver"
	"downpour/sender"
)

// oneWay is slow enough that a busy machine's sockets lose nothing of their own.
func oneWay(net *relay) sender.Options {
	return sender.Options{To: net.address(), OneWay: true, Rate: steady / 2}
}

func TestOnePass(t *testing.T) {
	t.Parallel()
	source, out := tree(t), t.TempDir()
	r := receive(t, receiver.Options{Out: out})
	o := oneWay(newRelay(t, 0.1, r))
	o.Loss = 0.1
	s := send(t, source, o)
	sent := s.succeeds()
	r.succeeds()
	wantCopy(t, source, out)
	if planned := (1 + await[sender.Planned](s, 1).Overhead) * float64(sent.Bytes); float64(sent.Sent) > planned*1.01 {
		t.Errorf("%d bytes were sent, and %.0f planned", sent.Sent, planned)
	}
}

func TestTwoShortPassesAddUp(t *testing.T) {
	t.Parallel()
	source, out := file(t, 1, 4*mib), t.TempDir()
	r := receive(t, receiver.Options{Out: out})
	net := newRelay(t, 0.45, r)
	send(t, source, oneWay(net)).succeeds()
	if message := awaitNotice(r, "was not enough"); !strings.Contains(message, "--loss 4") && !strings.Contains(message, "--loss 5") {
		t.Errorf("the advice is %q", message)
	}
	r.interrupt()
	r = receive(t, receiver.Options{Out: out})
	net.connect(r)
	send(t, source, oneWay(net)).succeeds()
	r.succeeds()
	wantCopy(t, source, out)
}

func TestTwoSendersAddUp(t *testing.T) {
	t.Parallel()
	source, out := file(t, 1, 3*mib), t.TempDir()
	r := receive(t, receiver.Options{Out: out})
	net := newRelay(t, 0.45, r)
	send(t, source, oneWay(net))
	send(t, source, oneWay(net))
	r.succeeds()
	wantCopy(t, source, out)
}

func TestAPriorityFileIsPublishedWithoutTheRest(t *testing.T) {
	t.Parallel()
	source, out := filepath.Join(t.TempDir(), "feed"), t.TempDir()
	write(t, filepath.Join(source, "bulk"), noise(1, 4*mib))
	write(t, filepath.Join(source, "meta/list.json"), noise(2, 100_000))
	r := receive(t, receiver.Options{Out: out})
	o := oneWay(newRelay(t, 0.75, r))
	o.Priorities = []sender.Priority{{Glob: "**/*.json", Fraction: 0.25}}
	send(t, source, o).succeeds()
	eventually(t, "the priority file", func() bool { return exists(filepath.Join(out, "feed/meta/list.json")) })
	wantCopy(t, filepath.Join(source, "meta/list.json"), filepath.Join(out, "feed/meta"))
	if exists(filepath.Join(out, "feed/bulk")) {
		t.Error("the bulk arrived through 75% loss")
	}
}

func TestASubscriberAppliesALoopOnceAndFollowsItsChanges(t *testing.T) {
	t.Parallel()
	source, out := file(t, 1, 2*mib), t.TempDir()
	net := newRelay(t, 0.3)
	s := send(t, source, sender.Options{To: net.address(), Loop: true, Rate: steady / 2, Settle: -1})
	net.cutAfter(mib)()
	net.setFilter(nil)
	r := subscribe(t, receiver.Options{Out: out})
	net.connect(r)
	must(t, await[receiver.Finished](r, 1).Err)
	wantCopy(t, source, out)

	// Neither the same subscriber nor a restarted one brings back what was taken away.
	must(t, os.Remove(filepath.Join(out, "data")))
	for range 2 {
		net.setFilter(func(_ wire.Header, packet []byte) []byte { return packet })
		eventually(t, "another round", func() bool { return net.blockBytes() > 4*mib })
		if r.interrupt(); exists(filepath.Join(out, "data")) {
			t.Fatal("the loop was applied again")
		}
		r = subscribe(t, receiver.Options{Out: out})
		net.connect(r)
	}

	write(t, source+".new", noise(2, mib))
	must(t, os.Rename(source+".new", source))
	must(t, await[receiver.Finished](r, 1).Err)
	wantCopy(t, source, out)
	s.interrupt()
}

func TestAPassOfPacketsThatAreTooLargeGetsTheRightAdvice(t *testing.T) {
	t.Parallel()
	r := receive(t, receiver.Options{Out: t.TempDir()})
	net := newRelay(t, 0, r)
	net.cutAfter(0)
	send(t, file(t, 1, 2*mib), oneWay(net)).succeeds()
	awaitNotice(r, "a lower --mtu")
}

func TestAFileThatShrankBetweenPasses(t *testing.T) {
	t.Parallel()
	source, out := file(t, 1, 3*mib), t.TempDir()
	r := receive(t, receiver.Options{Out: out})
	send(t, source, oneWay(newRelay(t, 0.5, r))).succeeds()
	awaitNotice(r, "was not enough")
	write(t, source, []byte("shrunk"))
	send(t, source, oneWay(newRelay(t, 0, r))).succeeds()
	r.succeeds()
	wantCopy(t, source, out)
}

// The file is as many blocks as a sender with this much memory interleaves.
func TestAPassFitsAPipeWithTheSameMemory(t *testing.T) {
	t.Parallel()
	r, out := pipeOut(t, receiver.Options{Memory: 16 * mib})
	send(t, file(t, 1, 8*mib), sender.Options{To: to(r), OneWay: true, Rate: steady / 2, Memory: 16 * mib})
	wantNext(t, out, noise(1, 8*mib))
	r.succeeds()
}

func TestAPassThatCannotLeaveIsNotSent(t *testing.T) {
	if t.Parallel(); !netns.Enter(t) {
		return
	}
	o := sender.Options{To: []string{"192.0.2.1:7777"}, OneWay: true, Rate: steady} // the namespace has no route there
	_, err := sender.Send(t.Context(), []string{file(t, 1, mib)}, o)
	wantError(t, err, "100% of the pass")
}
