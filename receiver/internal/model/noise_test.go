package model

import (
	"slices"
	"time"
)

// noise is the trouble that a history is still to have.
type noise struct {
	on bool
	// traps wait for the next job of some kind, since the moments around a job are too short to hit by chance.
	traps []trap
}

type trap struct {
	moment moment
	do     func()
}

// A moment is just before or just after a kind of job runs.
type moment struct {
	job    string
	before bool
}

// makeNoise does some things at random, each from a menu that is itself random.
func (w *world) makeNoise() {
	w.noise.on = true
	menu := []func(){w.addSender, w.addSender, w.addSender}
	for _, do := range []func(){
		w.killSender, w.suspendSender, w.replaySender, w.replaySender, w.replaceSender,
		w.killReceiver, w.killReceiver, w.interruptReceiver, w.editFile, w.removeFile,
	} {
		if w.chance(0.5) {
			menu = append(menu, do)
		}
	}
	for i := range 4 + w.IntN(7) {
		do := pick(w.dice, menu...)
		if i == 0 || w.scenario.rivals && i < 3 {
			do = w.addSender
		} else if w.chance(0.35) {
			job := pick(w.dice, "Open", "WriteHistory", "Block", "Checkpoint", "Checkpoint", "Publish", "Publish", "Commit", "Close")
			w.noise.traps = append(w.noise.traps, trap{moment{job, w.chance(0.3)}, do})
			continue
		}
		do()
		w.runFor(w.upTo(pick(w.dice, 50*time.Millisecond, time.Second, 2*time.Second, 3*time.Second)))
	}
	w.runFor(w.upTo(2 * time.Second))
}

// spring does what the first trap for a moment has waited to do.
func (n *noise) spring(m moment) {
	if i := slices.IndexFunc(n.traps, func(t trap) bool { return t.moment == m }); i >= 0 {
		do := n.traps[i].do
		n.traps = slices.Delete(n.traps, i, i+1)
		do()
	}
}

// endNoise kills every sender, and leaves a receiver running.
func (w *world) endNoise() {
	if w.chance(0.3) {
		pick(w.dice, w.editFile, w.removeFile)()
	}
	w.log("the noise ends")
	w.noise = noise{}
	for _, s := range w.senders {
		s.kill()
	}
	if p := w.process; p != nil && p.stopping {
		w.stopReceiver()
	}
	w.runFor(longestDelay + w.upTo(pick(w.dice, time.Millisecond, 3*time.Second)))
	if w.process == nil {
		w.startReceiver()
	}
}

// maxSenders keeps a history within the one-way runs that a subscriber remembers.
const maxSenders = 7

func (w *world) addSender() {
	if len(w.senders) >= maxSenders {
		return
	}
	sc, m := &w.scenario, pick(w.dice, w.scenario.modes...)
	c := sc.anyContent(w.dice)
	lies := w.chance(sc.liars)
	switch {
	case m == twoWayStream || m == oneWayStream:
		c = newStream(pick(w.dice, "b", "b", "c"), w.Uint64())
	case lies && (sc.chosenBy == byName || sc.chosenBy == byID):
		c = version{shape: fileC}.content()
	case sc.chosen != nil && w.chance(0.3):
		c = sc.chosen
	}
	s := w.startSender(c, m)
	if lies {
		s.lie(sc.acceptableContent(w.dice), sc.chosenBy)
	}
	if w.chance(sc.stalls) {
		s.stall()
	}
	if w.chance(0.15) || sc.rivals && s.number == 1 && w.chance(0.5) { // it is then heard after later runs
		s.suspend(w.upTo(6 * time.Second))
	}
}

func (w *world) killSender() { pick(w.dice, w.senders...).kill() }

func (w *world) suspendSender() { pick(w.dice, w.senders...).suspend(w.upTo(5 * time.Second)) }

func (w *world) replaySender() { pick(w.dice, w.senders...).replay() }

func (w *world) replaceSender() {
	w.senders[len(w.senders)-1].kill()
	w.addSender()
}

func (w *world) killReceiver() {
	if w.process != nil {
		w.process.kill()
	}
}

func (w *world) interruptReceiver() {
	if w.process != nil {
		w.process.stop()
	}
}

// restartSoon follows the end of a receiver, as a service manager or a user would.
func (w *world) restartSoon() {
	w.after(w.upTo(500*time.Millisecond), func() {
		if w.noise.on && w.process == nil {
			w.startReceiver()
		}
	})
}

func (w *world) editFile() {
	if paths := w.output.seen.paths(); len(paths) > 0 {
		path := pick(w.dice, paths...)
		w.log("the user edits %s", path)
		// Without --overwrite, the next try would take a file with its old mtime for its own, and replace it.
		if keepSize := w.chance(0.5); keepSize && w.scenario.overwrite && w.chance(0.5) {
			w.folder.editKeepingMTime(path)
		} else {
			w.folder.edit(path, keepSize)
		}
		w.changedLocally()
	}
}

func (w *world) removeFile() {
	if paths := w.output.seen.paths(); len(paths) > 0 {
		path := pick(w.dice, paths...)
		if w.chance(0.3) {
			path = path[:1]
		}
		w.log("the user removes %s", path)
		w.folder.remove(path)
		w.changedLocally()
	}
}

func (w *world) removeAllFiles() {
	for _, path := range w.output.seen.paths() {
		w.log("the user removes %s", path)
		w.folder.remove(path)
	}
	w.changedLocally()
}

func (w *world) changedLocally() {
	w.output.changedLocally()
	w.receipts.excuse(nil)
}
