package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"downpour/receiver"
	"downpour/sender"
)

func TestANewPassRepairsWhatWasDeletedAndEdited(t *testing.T) {
	t.Parallel()
	source, out := site(t, 'A', 0), t.TempDir()
	r := subscribe(t, receiver.Options{Out: out})
	o := oneWay(newRelay(t, 0, r))
	send(t, source, o).succeeds()
	awaitSuccess(r, 1)
	spoil(t, out)
	send(t, source, o).succeeds()
	if awaitSuccess(r, 2).Repeat {
		t.Error("the repair counts as a repeat")
	}
	wantCopy(t, source, out)
}

func TestAPassGoesBackToTheVersionBeforeAnInterruptedOne(t *testing.T) {
	t.Parallel()
	for name, mtime := range map[string]int64{"the same listing": 0, "another listing": 1} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			first, out := site(t, 'A', 0), t.TempDir()
			r := subscribe(t, receiver.Options{Out: out})
			o := oneWay(newRelay(t, 0, r))
			send(t, first, o).succeeds()
			awaitSuccess(r, 1)
			s, _ := sendHalf(t, r, site(t, 'B', mtime), sender.Options{})
			awaitLetters(t, out, "BBAA")
			s.interrupt()
			send(t, first, o).succeeds()
			awaitSuccess(r, 2)
			wantCopy(t, first, out)
		})
	}
}

func TestFilesThatAreSpoiledBetweenTwoTriesAreSentAgain(t *testing.T) {
	t.Parallel()
	for name, isOneWay := range map[string]bool{"two-way": false, "one-way": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			source, out := site(t, 'A', 0), t.TempDir()
			r := subscribe(t, receiver.Options{Out: out})
			s, _ := sendHalf(t, r, source, sender.Options{})
			awaitLetters(t, out, "AA--")
			s.interrupt()
			spoil(t, out)
			send(t, source, sender.Options{To: to(r), OneWay: isOneWay, Rate: steady / 2}).succeeds()
			if isOneWay {
				awaitSuccess(r, 1)
			}
			wantCopy(t, source, out)
		})
	}
}

func TestAConsumerMayMoveFilesOutFromUnderALoop(t *testing.T) {
	t.Parallel()
	source, out, taken := site(t, 'A', 0), t.TempDir(), t.TempDir()
	r := subscribe(t, receiver.Options{Out: out})
	net := newRelay(t, 0, r)
	loop := send(t, source, sender.Options{To: net.address(), Loop: true, Rate: steady / 2})
	awaitSuccess(r, 1)
	must(t, os.Rename(filepath.Join(out, "site"), filepath.Join(taken, "site")))
	wantLeftAlone := func(transfers int) {
		t.Helper()
		net.setFilter(nil)
		eventually(t, "two more rounds", func() bool { return net.blockBytes() > 2*siteFiles*siteFileSize })
		if r.interrupt(); len(eventsOf[receiver.Started](r)) != transfers || exists(filepath.Join(out, "site")) {
			t.Fatalf("the loop was taken up again, and the files are %s", letters(out))
		}
	}
	wantLeftAlone(1)

	r = subscribe(t, receiver.Options{Out: out})
	net.connect(r)
	awaitNotice(r, "has been applied already")
	wantLeftAlone(0)

	// A sender that is started again means to send the files again.
	loop.interrupt()
	r = subscribe(t, receiver.Options{Out: out})
	send(t, source, sender.Options{To: to(r), Loop: true, Rate: steady / 2})
	awaitSuccess(r, 1)
	wantCopy(t, source, out)
}
