package compat

import (
	"bytes"
	"testing"
)

// inBothDirections runs a test from each version to the other, in each security mode.
func inBothDirections(t *testing.T, test func(t *testing.T, from, to version, keys protection)) {
	for from, to := range map[version]version{release: current, current: release} {
		t.Run(string(from+" to "+to), func(t *testing.T) {
			t.Parallel()
			inEachMode(t, func(t *testing.T, keys protection) { test(t, from, to, keys) })
		})
	}
}

// checkSameDigest fails the test unless two summaries name the same content.
func checkSameDigest(t *testing.T, a, b event) {
	t.Helper()
	if a.Digest == "" || a.Digest != b.Digest || a.ID != b.ID {
		t.Errorf("one side has id %q and digest %q, and the other %q and %q", a.ID, a.Digest, b.ID, b.Digest)
	}
}

func TestTwoWay(t *testing.T) {
	setUp(t)
	inBothDirections(t, pushTree)
}

func pushTree(t *testing.T, from, to version, keys protection) {
	tree, out := newTree(t, 1, largeSize), t.TempDir()
	receiver := to.start(t, listen("receive", anyPort, out), keys.receiver)
	sender := from.start(t, send(tree, receiver.awaitAddress()), flags("--expect", "1"), keys.sender)
	checkSameDigest(t, sender.succeeds(), receiver.succeeds())
	checkCopy(t, tree, out)
}

func TestOneWayPass(t *testing.T) {
	setUp(t)
	inBothDirections(t, func(t *testing.T, from, to version, keys protection) {
		tree, out := newTree(t, 1, smallSize), t.TempDir()
		receiver := to.start(t, listen("receive", anyPort, out), keys.receiver)
		sender := from.start(t, send(tree, receiver.awaitAddress()), flags("--one-way", "--rate", "2M"), keys.sender)
		checkSameDigest(t, sender.succeeds(), receiver.succeeds())
		checkCopy(t, tree, out)
	})
}

// The receiver joins a loop that is under way, so it has to decode repair symbols.
func TestLoop(t *testing.T) {
	setUp(t)
	inBothDirections(t, func(t *testing.T, from, to version, keys protection) {
		tree, out, path := newTree(t, 1, largeSize), t.TempDir(), newRelay(t)
		sender := from.start(t, send(tree, path.address()), flags("--loop", "--rate", "100M"), keys.sender)
		path.awaitDropped(largeSize / 2)
		receiver := to.start(t, listen("receive", anyPort, out), keys.receiver)
		path.forward(receiver.awaitAddress(), unlimited)
		receiver.succeeds()
		sender.interrupt()
		checkCopy(t, tree, out)
	})
}

func TestStream(t *testing.T) {
	setUp(t)
	inBothDirections(t, func(t *testing.T, from, to version, keys protection) {
		data := randomBytes(1, largeSize)
		receiver := to.start(t, listen("receive", anyPort, "-"), keys.receiver)
		sender := from.startWithInput(t, bytes.NewReader(data), send("-", receiver.awaitAddress()), flags("--expect", "1"), keys.sender)
		checkSameDigest(t, sender.succeeds(), receiver.succeeds())
		if got := receiver.stdout.String(); got != string(data) {
			t.Errorf("the %d bytes that came out differ from the %d that went in", len(got), len(data))
		}
	})
}

func TestPull(t *testing.T) {
	setUp(t)
	inBothDirections(t, func(t *testing.T, from, to version, keys protection) {
		tree, out := newTree(t, 1, largeSize), t.TempDir()
		server := from.start(t, flags("send", tree, "--serve", anyPort), onLoopback, keys.sender)
		address := server.await("started").Addresses[0]
		to.start(t, flags("receive", "--from", address, "--out", out), onLoopback, keys.receiver).succeeds()
		server.interrupt()
		checkCopy(t, tree, out)
	})
}

// People pin ids and digests, so the same files must keep theirs.
func TestSameFilesKeepTheirIDAndDigest(t *testing.T) {
	setUp(t)
	tree, nowhere := newTree(t, 1, largeSize), newRelay(t)
	summary := func(v version) event {
		return v.start(t, send(tree, nowhere.address()), flags("--one-way", "--rate", "100M")).succeeds()
	}
	checkSameDigest(t, summary(release), summary(current))
}
