package e2e

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"downpour/internal/protocol/wire"
	"downpour/receiver"
	"downpour/sender"
)

// To a receiver, a sender that was suspended is one whose packets come only later.
func TestAnOlderRunThatWakesUpUndoesNoNewerFile(t *testing.T) {
	t.Parallel()
	for name, restart := range map[string]bool{"the same subscriber": false, "a restarted subscriber": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o := receiver.Options{Out: t.TempDir(), Trust: trusted}
			asleep := newRelay(t, 0)
			send(t, site(t, 'A', 0), sender.Options{To: asleep.address(), Signer: signer, Loop: true, Rate: steady / 2})
			eventually(t, "the older run", func() bool { return asleep.blockBytes() > 0 })

			r := subscribe(t, o)
			newer, _ := sendHalf(t, r, site(t, 'B', 0), sender.Options{Signer: signer})
			awaitLetters(t, o.Out, "BB--")
			if newer.interrupt(); restart {
				r.interrupt()
				r = subscribe(t, o)
			}
			asleep.connect(r)
			eventually(t, "a verdict on the older run", func() bool { return refusedAsOlder(r) || letters(o.Out)[0] == 'A' })
			asleep.setFilter(nil)
			eventually(t, "two more rounds", func() bool { return asleep.blockBytes() > 2*siteFiles*siteFileSize })
			if r.interrupt(); letters(o.Out) != "BB--" {
				t.Errorf("the files are %s", letters(o.Out))
			}
		})
	}
}

// refusedAsOlder reports whether a subscriber has refused a run for its age, before or after it took that run up.
func refusedAsOlder(r *receiving) bool {
	const reason = "older than content"
	return slices.ContainsFunc(eventsOf[receiver.Notice](r), func(n receiver.Notice) bool { return strings.Contains(n.Message, reason) }) ||
		slices.ContainsFunc(eventsOf[receiver.Finished](r), func(f receiver.Finished) bool { return strings.Contains(fmt.Sprint(f.Err), reason) })
}

func TestTransfersThatShareANameAreAppliedOneAfterTheOther(t *testing.T) {
	t.Parallel()
	first, second, out := site(t, 'A', 0), site(t, 'B', 1), t.TempDir()
	readme := write(t, filepath.Join(t.TempDir(), "README"), []byte("hello"))
	r := subscribe(t, receiver.Options{Out: out})
	net := newRelay(t, 0, r)
	net.passBlocks(0, 1+siteFiles/2) // the first is the README's
	both := start(t, func(ctx context.Context, onEvent func(sender.Event)) (sender.Summary, error) {
		return sender.Send(ctx, []string{readme, first}, sendOptions(sender.Options{To: net.address(), Rate: steady / 2}, onEvent))
	})
	awaitLetters(t, out, "AA--")

	other := send(t, second, sender.Options{To: to(r)})
	eventually(t, "the second transfer to wait or to write", func() bool {
		return letters(out) != "AA--" || slices.ContainsFunc(eventsOf[receiver.Progress](r), func(p receiver.Progress) bool {
			return p.Name == "site" && p.Phase == receiver.Waiting
		})
	})
	net.setFilter(nil)
	both.succeeds()
	other.succeeds()
	wantCopy(t, readme, out)
	wantCopy(t, second, out)
}

// The first sender never hears of the failure, so the receiver is still telling it when the second is heard.
func TestAPipeGetsNoSecondTransferAfterTheFirstHasFailed(t *testing.T) {
	t.Parallel()
	const line = "the first transfer"
	r, out := pipeOut(t, receiver.Options{MaxSize: 1000})
	net := newRelay(t, 0, r)
	source, input := io.Pipe()
	defer input.Close()
	first := sendStream(t, source, sender.Options{To: net.address()})
	_, err := io.WriteString(input, line)
	must(t, err)
	wantNext(t, out, []byte(line))

	send(t, write(t, filepath.Join(t.TempDir(), "other"), []byte("another transfer")), sender.Options{To: to(r)})
	awaitNotice(r, "is being received")
	net.setFilter(func(_ wire.Header, packet []byte) []byte {
		net.senders = nil // so that no report finds its way back
		return packet
	})
	_, err = input.Write(noise(1, 2000))
	must(t, err)
	wantError(t, await[receiver.Finished](r, 1).Err, "--max-size")
	awaitNotice(r, "this receiver is ending")
	first.interrupt()
	r.fails("--max-size")
	if started := eventsOf[receiver.Started](r); len(started) != 1 {
		t.Errorf("it took up %+v", started)
	}
}

func TestEitherOfTwoSignedSendersOfTheSameContentMayDie(t *testing.T) {
	t.Parallel()
	for name, dies := range map[string]int{"the older": 0, "the newer": 1} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			source, out := site(t, 'A', 0), t.TempDir()
			r := subscribe(t, receiver.Options{Out: out, Trust: trusted})
			var senders [2]*sending
			var nets [2]*relay
			for i := range senders {
				senders[i], nets[i] = sendHalf(t, r, source, sender.Options{Signer: signer})
				await[sender.Receiver](senders[i], 1)
			}
			awaitLetters(t, out, "AA--")
			nets[dies].connect() // it has no last word
			senders[dies].interrupt()
			nets[1-dies].setFilter(nil)
			senders[1-dies].succeeds()
			wantCopy(t, source, out)
			if first := await[receiver.Finished](r, 1); first.Err != nil || !bytes.Equal(first.Signer, trusted[0]) {
				t.Errorf("the transfer ended with %v, signed by %x", first.Err, first.Signer)
			}
		})
	}
}
