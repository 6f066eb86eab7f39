package compat

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// oldCopy returns an output folder whose tree lacks the first bytes of the text.
func oldCopy(t *testing.T, text []byte) string { return filepath.Dir(newTextTree(t, text[6:])) }

// A group is a relay, and the receivers behind it by their output folders.
type group struct {
	*relay
	receivers map[string]*process
}

func newGroup(t *testing.T) group { return group{newRelay(t), map[string]*process{}} }

func (g group) join(v version, out string) *process {
	g.t.Helper()
	g.receivers[out] = v.start(g.t, listen("receive", anyPort, out), flags("--overwrite"))
	g.add(g.receivers[out].awaitAddress())
	return g.receivers[out]
}

// finish lets all through, and checks that every receiver gets the tree.
func (g group) finish(sender *process, tree string) {
	g.t.Helper()
	g.allow(unlimited)
	sent := sender.succeeds()
	if sent.ReceiversDone != len(g.receivers) {
		g.t.Errorf("the sender counts %d receivers as done, want %d", sent.ReceiversDone, len(g.receivers))
	}
	for out, receiver := range g.receivers {
		checkSameDigest(g.t, sent, receiver.succeeds())
		checkCopy(g.t, tree, out)
	}
}

// A released receiver would count the symbols of forms as lost packets, so none is sent.
func TestARunIsPlainWithAReleasedReceiver(t *testing.T) {
	setUp(t)
	text, g := textBytes(largeSize), newGroup(t)
	tree := newTextTree(t, text)
	g.join(release, t.TempDir())
	g.join(release, oldCopy(t, text))
	g.join(current, t.TempDir())
	g.join(current, oldCopy(t, text))
	g.allow(unlimited)
	sender := current.start(t, send(tree, g.address()), flags("--expect", "4", "--rate", "50M", "--compress", "always"))
	if g.finish(sender, tree); g.formCount() > 0 {
		t.Errorf("%d symbols of forms were sent", g.formCount())
	}
}

func TestAReleasedReceiverJoinsARunOfForms(t *testing.T) {
	setUp(t)
	text := textBytes(largeSize)
	for name, old := range map[string][]byte{"compressed blocks": nil, "patches": text[1<<19:]} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			tree, out, g := newTextTree(t, text), t.TempDir(), newGroup(t)
			if old != nil {
				out = filepath.Dir(newTextTree(t, old))
			}
			g.join(current, out)
			g.allow(largeSize / 20)
			sender := current.start(t, send(tree, g.address()), flags("--rate", "50M"))
			g.awaitDropped(1)
			if g.formCount() == 0 {
				t.Error("the run began plain")
			}
			g.join(release, t.TempDir())
			g.passAnnouncements()
			sender.await("receiver")
			sender.await("receiver")
			g.finish(sender, tree)
		})
	}
}

// The blocks that are unchanged are still kept, and the others come whole.
func TestAReleasedSenderServesAnUpdatingReceiver(t *testing.T) {
	setUp(t)
	text := textBytes(largeSize)
	tree, out := newTextTree(t, text), filepath.Dir(newTextTree(t, append(bytes.ToUpper(text[:100]), text[100:]...)))
	receiver := current.start(t, listen("receive", anyPort, out), flags("--overwrite"))
	sender := release.start(t, send(tree, receiver.awaitAddress()))
	got := receiver.succeeds()
	checkSameDigest(t, sender.succeeds(), got)
	if checkCopy(t, tree, out); got.ReusedBytes < 1<<20 {
		t.Errorf("only %d bytes were reused", got.ReusedBytes)
	}
}

func TestTheReleaseRefusesACompressedPass(t *testing.T) {
	setUp(t)
	tree, out, refusedOut := newTextTree(t, textBytes(smallSize)), t.TempDir(), t.TempDir()
	oneWay := flags("--one-way", "--rate", "2M")
	g := newGroup(t)
	receiver, refusing := g.join(current, out), g.join(release, refusedOut)
	g.allow(unlimited)
	sent := current.start(t, send(tree, g.address()), oneWay, flags("--compress", "always")).succeeds()
	checkSameDigest(t, sent, receiver.succeeds())
	checkCopy(t, tree, out)
	for message := ""; !strings.Contains(message, "upgrade Downpour on this host"); {
		message = refusing.await("notice").Message
	}
	if left, err := os.ReadDir(refusedOut); err != nil || len(left) > 0 {
		t.Errorf("the release wrote %v (%v)", left, err)
	}

	// The same receiver takes a plain pass, under the same id and digest.
	release.start(t, send(tree, g.address()), oneWay).succeeds()
	checkSameDigest(t, sent, refusing.succeeds())
	checkCopy(t, tree, refusedOut)
}

// interruptPartway has the current sender deliver most of so many bytes to a receiver of one version, and stops both.
func interruptPartway(t *testing.T, v version, tree, out string, bytes int) {
	t.Helper()
	path, receiver := newRelay(t), v.start(t, listen("receive", anyPort, out))
	path.add(receiver.awaitAddress())
	sender := current.start(t, send(tree, path.address()), flags("--rate", "30M"))
	deliverMost(path, receiver, bytes)
	receiver.interrupt()
	sender.kill()
}

// The symbols that the release stored are plain, and the sender would rather compress.
func TestACompressingSenderAddsToWhatTheReleaseStored(t *testing.T) {
	setUp(t)
	const size = 1_000_000
	tree, out := newTextTree(t, textBytes(size)), t.TempDir()
	interruptPartway(t, release, tree, out, size)

	second := current.start(t, listen("receive", anyPort, out))
	sender := current.start(t, send(tree, second.awaitAddress()), flags("--rate", "30M"))
	got := second.succeeds()
	checkSameDigest(t, sender.succeeds(), got)
	if checkCopy(t, tree, out); got.ReceivedBytes > size/2 {
		t.Errorf("%d bytes were received, as if nothing had been kept", got.ReceivedBytes)
	}
}

// Each destination has a run of its own, and all take their blocks from one cache.
func TestOneReleasedDestinationLeavesTheOtherCompressed(t *testing.T) {
	setUp(t)
	text := textBytes(largeSize)
	for name, path := range map[string]string{"a file": filepath.Join(newTextTree(t, text), "data.bin"), "a stream": "-"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			released, upgraded := release.start(t, listen("receive", anyPort, "-")), current.start(t, listen("receive", anyPort, "-"))
			current.startWithInput(t, bytes.NewReader(text), send(path, released.awaitAddress()),
				flags("--to", upgraded.awaitAddress(), "--expect", "2", "--rate", "50M")).succeeds()
			got := upgraded.succeeds()
			checkSameDigest(t, released.succeeds(), got)
			if released.stdout.String() != string(text) || upgraded.stdout.String() != string(text) {
				t.Error("other bytes came out than went in")
			}
			if got.ReceivedBytes >= largeSize {
				t.Errorf("%d bytes were received, so they were not compressed", got.ReceivedBytes)
			}
		})
	}
}

// A host may go back to the release in the middle of a transfer.
func TestTheReleaseFinishesAfterSymbolsOfFormsWereStored(t *testing.T) {
	setUp(t)
	const size = 1_000_000
	tree, out := newTextTree(t, textBytes(size)), t.TempDir()
	interruptPartway(t, current, tree, out, size/2)

	second := release.start(t, listen("receive", anyPort, out))
	sender := current.start(t, send(tree, second.awaitAddress()), flags("--rate", "30M"))
	checkSameDigest(t, sender.succeeds(), second.succeeds())
	checkCopy(t, tree, out)
}
