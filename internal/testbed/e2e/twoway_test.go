package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
	"downpour/receiver"
	"downpour/sender"
)

// steady is a fixed rate that the relay keeps up with on a busy machine.
const steady = 80e6

func tree(t *testing.T) string {
	root := filepath.Join(t.TempDir(), "tree")
	for i := range 300 {
		write(t, filepath.Join(root, fmt.Sprintf("d%d/f%d", i%7, i)), noise(uint64(i), i*37))
	}
	write(t, filepath.Join(root, "big"), noise(1000, 3*mib+1))
	write(t, filepath.Join(root, "zeros"), make([]byte, 2*mib))
	must(t, os.Mkdir(filepath.Join(root, "empty"), 0o750))
	if runtime.GOOS == "linux" {
		must(t, os.Chmod(write(t, filepath.Join(root, "odd \xff\n\x1b name"), []byte("x")), 0o711))
		must(t, os.Symlink("../nowhere", filepath.Join(root, "link")))
	}
	return root
}

func TestATreeReachesAGroupThroughLoss(t *testing.T) {
	t.Parallel()
	source := tree(t)
	outs := []string{t.TempDir(), t.TempDir(), t.TempDir()}
	var receivers []*receiving
	for i, out := range outs {
		receivers = append(receivers, receive(t, receiver.Options{Out: out, Label: fmt.Sprint("host", i)}))
	}
	sent := send(t, source, sender.Options{To: newRelay(t, 0.15, receivers...).address(), Expect: 3}).succeeds()
	for i, r := range receivers {
		if got := r.succeeds(); got.Digest != sent.Digest || got.Digest == "" {
			t.Errorf("digest %q, want %q", got.Digest, sent.Digest)
		}
		wantCopy(t, source, outs[i])
		if exists(filepath.Join(outs[i], ".downpour")) {
			t.Error("the resume state outlived the transfer")
		}
		if got := sent.Receivers[i]; got.Outcome != sender.Done || !strings.HasPrefix(got.Label, "host") {
			t.Errorf("the summary has %+v", got)
		}
	}
}

func TestEdgeSizes(t *testing.T) {
	t.Parallel()
	for _, size := range []int{0, 1, symbolSize, mib, mib + 1} {
		source, out := file(t, 1, size), t.TempDir()
		r := receive(t, receiver.Options{Out: out, Memory: 16 * mib})
		send(t, source, sender.Options{To: to(r), Memory: 16 * mib}).succeeds()
		r.succeeds()
		wantCopy(t, source, out)
	}
}

func TestContentFarLargerThanTheMemory(t *testing.T) {
	t.Parallel()
	source, out := file(t, 1, 40*mib), t.TempDir()
	r := receive(t, receiver.Options{Out: out, Memory: 16 * mib})
	send(t, source, sender.Options{To: newRelay(t, 0.02, r).address(), Memory: 16 * mib, MTU: 9000}).succeeds()
	r.succeeds()
	wantCopy(t, source, out)
}

func TestSeveralDestinations(t *testing.T) {
	t.Parallel()
	source, outA, outB := file(t, 1, 3*mib), t.TempDir(), t.TempDir()
	a, b := receive(t, receiver.Options{Out: outA}), receive(t, receiver.Options{Out: outB})
	send(t, source, sender.Options{To: append(to(a), newRelay(t, 0.1, b).address()...), Expect: 2}).succeeds()
	wantCopy(t, source, outA)
	wantCopy(t, source, outB)
}

func TestMissingReceiversMakeTheTransferIncomplete(t *testing.T) {
	t.Parallel()
	for name, o := range map[string]sender.Options{
		"only 1 of the 2 expected": {Expect: 2, Wait: 3 * time.Second},
		"never answered":           {To: newRelay(t, 0).address(), Wait: 3 * time.Second},
	} {
		source, out := file(t, 1, 1000), t.TempDir()
		o.To = append(o.To, to(receive(t, receiver.Options{Out: out}))...)
		_, err := send(t, source, o).wait()
		if wantError(t, err, name); !errors.Is(err, sender.ErrIncomplete) {
			t.Errorf("%v is not ErrIncomplete", err)
		}
		wantCopy(t, source, out)
	}
}

func TestADeadReceiverIsGivenUp(t *testing.T) {
	t.Parallel()
	source, out := file(t, 1, 4*mib), t.TempDir()
	alive, dying := receive(t, receiver.Options{Out: out, Label: "alive"}), receive(t, receiver.Options{Out: t.TempDir(), Label: "dead"})
	net := newRelay(t, 0, alive, dying)
	cut := net.cutAfter(mib)
	s := send(t, source, sender.Options{To: net.address(), Expect: 2, Timeout: 5 * time.Second})
	cut()
	net.connect(alive)
	net.setFilter(nil)
	for _, r := range s.fails("1 of 2 did not").Receivers {
		if want := map[string]sender.Outcome{"alive": sender.Done, "dead": sender.Lost}[r.Label]; r.Outcome != want || r.Reason != "" {
			t.Errorf("%s is %s (%s), want %s", r.Label, r.Outcome, r.Reason, want)
		}
	}
	wantCopy(t, source, out)
}

func TestARefusalReachesTheSender(t *testing.T) {
	t.Parallel()
	source, taken := file(t, 1, 2*mib), t.TempDir()
	write(t, filepath.Join(taken, "data"), noise(2, 2*mib))
	for cause, o := range map[string]receiver.Options{
		"--overwrite": {Out: taken},
		"--max-size":  {Out: t.TempDir(), MaxSize: mib},
	} {
		r := receive(t, o)
		got := send(t, source, sender.Options{To: to(r)}).fails("1 of 1 did not").Receivers[0]
		if r.fails(cause); got.Outcome != sender.Failed || !strings.Contains(got.Reason, cause) {
			t.Errorf("the sender has %+v, want the cause %q", got, cause)
		}
	}
	r := receive(t, receiver.Options{Out: taken, Overwrite: true})
	send(t, source, sender.Options{To: to(r)}).succeeds()
	wantCopy(t, source, taken)
}

func TestOnlyWhatChangedIsSent(t *testing.T) {
	t.Parallel()
	source, outA, outB := tree(t), t.TempDir(), t.TempDir()
	image := write(t, filepath.Join(source, "image"), noise(7, 12*mib))
	update := func(outs ...string) int {
		var receivers []*receiving
		for _, out := range outs {
			receivers = append(receivers, receive(t, receiver.Options{Out: out, Overwrite: true}))
		}
		net := newRelay(t, 0, receivers...)
		send(t, source, sender.Options{To: net.address(), Expect: len(outs), Rate: steady}).succeeds()
		for i, out := range outs {
			receivers[i].succeeds()
			wantCopy(t, source, out)
		}
		return net.blockBytes()
	}
	update(outA, outB)
	before, err := os.Stat(filepath.Join(outA, "tree/big"))
	must(t, err)
	if sent := update(outA); sent != 0 {
		t.Errorf("an unchanged tree cost %d bytes of blocks", sent)
	}
	rewrite(t, image, func(data []byte) { data[5*mib]++ })
	update(outA)
	rewrite(t, image, func(data []byte) { data[9*mib]++ })
	if sent := update(outA, outB); sent > smallUpdate {
		t.Errorf("two old versions, two edits behind at most, cost %d bytes", sent)
	}
	if after, err := os.Stat(filepath.Join(outA, "tree/big")); err != nil || !os.SameFile(before, after) {
		t.Errorf("an unchanged file was rewritten (%v)", err)
	}
}

func TestAWrongSymbolIsCaughtAndFetchedAgain(t *testing.T) {
	t.Parallel()
	source, out := file(t, 1, 3*mib), t.TempDir()
	r := receive(t, receiver.Options{Out: out})
	net := newRelay(t, 0, r)
	spoiled := map[wire.Kind]bool{wire.KindAnnouncement: true}
	net.setFilter(func(h wire.Header, packet []byte) []byte {
		if spoiled[h.Kind] {
			return packet
		}
		spoiled[h.Kind] = true
		packet = packet[:len(packet)-seal.Overhead(false)]
		packet[len(packet)-1]++
		return seal.NewSealer(nil, h.Speaker).Seal(packet, 0, h.Seq)
	})
	send(t, source, sender.Options{To: net.address()}).succeeds()
	awaitNotice(r, "did not match its digest")
	wantCopy(t, source, out)
}

func TestDamagedAndForeignPacketsAreCounted(t *testing.T) {
	t.Parallel()
	source, out := file(t, 1, 2*mib), t.TempDir()
	r := receive(t, receiver.Options{Out: out})
	net := newRelay(t, 0, r)
	net.setFilter(func(_ wire.Header, packet []byte) []byte {
		bad := append([]byte(nil), packet[:1+net.random.IntN(len(packet))]...)
		bad[net.random.IntN(len(bad))] ^= 1 << net.random.IntN(8)
		net.fanOut(bad)
		net.fanOut(packet) // and a duplicate
		return packet
	})
	send(t, source, sender.Options{To: net.address(), Rate: steady / 4}).succeeds()
	if got := r.succeeds(); got.Rejected < 2*mib/symbolSize/2 {
		t.Errorf("only %d packets were rejected", got.Rejected)
	}
	wantCopy(t, source, out)
}

func TestAPathThatSilentlyDropsLargePackets(t *testing.T) {
	t.Parallel()
	source, out := file(t, 1, mib), t.TempDir()
	r := receive(t, receiver.Options{Out: out})
	net := newRelay(t, 0, r)
	net.setFilter(func(_ wire.Header, packet []byte) []byte {
		if len(packet)+28 > 1420 {
			return nil
		}
		return packet
	})
	send(t, source, sender.Options{To: net.address()}).succeeds()
	wantCopy(t, source, out)
}

func TestSilenceEndsAWaitOnlyIfATimeoutIsGiven(t *testing.T) {
	t.Parallel()
	const timeout = 300 * time.Millisecond
	receive(t, receiver.Options{Out: t.TempDir(), Timeout: timeout}).fails("a firewall")
	send(t, file(t, 1, 10), sender.Options{To: newRelay(t, 0).address(), Timeout: timeout}).fails("no receiver answered")
}

func TestAReceiverSaysWhyNothingComes(t *testing.T) {
	t.Parallel()
	unheard, early := receive(t, receiver.Options{Out: t.TempDir()}), receive(t, receiver.Options{Out: t.TempDir()})
	deaf := newRelay(t, 0, unheard)
	deaf.setFilter(func(_ wire.Header, packet []byte) []byte {
		deaf.senders = nil
		return packet
	})
	send(t, file(t, 1, 10), sender.Options{To: deaf.address()})
	send(t, file(t, 1, 10), sender.Options{To: to(early), Expect: 2})
	awaitNotice(unheard, "our reports do not reach it")
	awaitNotice(early, "waiting for more receivers")
}
