package compat

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func subscribe(t *testing.T, v version, out string, keys protection) (subscriber *process, address string) {
	t.Helper()
	trust := keys.receiver
	if trust == nil {
		trust = flags("--open")
	}
	subscriber = v.start(t, listen("subscribe", anyPort, out), trust)
	return subscriber, subscriber.awaitAddress()
}

func TestReleaseHistoryStillRefusesAnOlderRun(t *testing.T) {
	setUp(t)
	out, keys, path := t.TempDir(), signed(t, release), newRelay(t)
	older, newer, newest := newTree(t, 1, smallSize), newTree(t, 2, smallSize), newTree(t, 3, smallSize)
	twoWay := slices.Concat(flags("--expect", "1"), keys.sender)

	// The older run starts first, and is not heard until after the upgrade.
	olderSender := release.start(t, send(older, path.address()), twoWay)
	path.awaitDropped(1)
	subscriber, address := subscribe(t, release, out, keys)
	release.start(t, send(newer, address), twoWay).succeeds()
	subscriber.awaitPublished(treeName)
	subscriber.interrupt()

	_, address = subscribe(t, current, out, keys)
	path.forward(address, unlimited)
	refused := olderSender.exitsWith(exitUnfinished)
	if len(refused.Receivers) != 1 || refused.Receivers[0].Outcome != "failed" {
		t.Errorf("the older sender has the receivers %+v, want one that refused", refused.Receivers)
	}
	checkCopy(t, newer, out)

	// A later run is taken, so it was the age that was refused.
	release.start(t, send(newest, address), twoWay).succeeds()
	checkCopy(t, newest, out)
}

// A consumer may move files out from under a loop, and an upgrade must not bring them back.
func TestLoopThatTheReleaseAppliedIsNotAppliedAgain(t *testing.T) {
	setUp(t)
	inEachMode(t, func(t *testing.T, keys protection) {
		tree, out, path := newTree(t, 1, smallSize), t.TempDir(), newRelay(t)
		release.start(t, send(tree, path.address()), flags("--loop", "--rate", "5M"), keys.sender)
		subscriber, address := subscribe(t, release, out, keys)
		path.forward(address, unlimited)
		subscriber.awaitPublished(treeName)
		subscriber.interrupt()
		must(t, os.Rename(filepath.Join(out, treeName), filepath.Join(t.TempDir(), treeName)))

		subscriber, address = subscribe(t, current, out, keys)
		path.forward(address, 20*smallSize)
		path.awaitDropped(1)
		// Once a later transfer is published, the subscriber has read all of those turns of the loop.
		release.start(t, send(tree, address), flags("--name", "later", "--expect", "1"), keys.sender).succeeds()
		subscriber.awaitPublished("later")
		subscriber.interrupt()
		if _, err := os.Lstat(filepath.Join(out, treeName)); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("the loop was applied again: looking for its folder gives the error %v", err)
		}
	})
}
