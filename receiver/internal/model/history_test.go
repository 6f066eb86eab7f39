package model

import (
	"fmt"
	"os"
	"runtime/debug"
	"time"
)

// longestJob bounds the time from when a job is asked for until it is back.
const longestJob = 2 * time.Second

// play runs the whole history, and returns what went wrong, or "".
func (w *world) play(makeNoise func(*world)) (failure string) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case violation:
			failure = string(r)
		default:
			failure = fmt.Sprintf("panic: %v\n%s", r, debug.Stack())
		}
		if w.process != nil {
			w.process.release()
		}
		must(os.RemoveAll(w.folder.path))
	}()
	w.startReceiver()
	makeNoise(w)
	w.endNoise()
	w.expectRecall()
	w.expectLiveness()
	w.stopReceiver()
	w.output.look(nil)
	if len(w.receipts.outstanding) > 0 || w.scenario.receipts && w.chance(0.2) {
		w.startReceiver()
		w.receipts.expectAllHandedOver()
	}
	return ""
}

// expectRecall gives a subscriber time to finish, with no sender, what an earlier process had published.
func (w *world) expectRecall() {
	if w.receipts.owed() != "" && !w.runUntil(time.Minute, func() bool { return w.receipts.owed() == "" }) {
		broken("%s was published and is untouched, but got no receipt", w.receipts.owed())
	}
}

// expectLiveness has a fresh sender bring the output to its content. A subscriber gets
// one try. Any other receiver may have its outcome from the noise, and is then run again.
func (w *world) expectLiveness() {
	c, m := w.scenario.acceptableContent(w.dice), pick(w.dice, twoWay, twoWayUnread, pass, pass, loop)
	if again := pick(w.dice, w.senders...).content; w.scenario.policy.Subscribe && !again.offer.Stream && w.chance(0.5) {
		c = again
	}
	p := w.process
	wrongBlocks := p.wrongBlocks
	if w.delivers(c, m) {
		return
	}
	// Symbols do not say which run they came from, so those that other content has left can spoil a block once.
	if m == pass && p.alive() && p.wrongBlocks > wrongBlocks && w.delivers(c, m) {
		return
	}
	if !w.scenario.policy.Subscribe {
		w.stopReceiver()
		if !w.scenario.overwrite {
			w.removeAllFiles()
		}
		if w.startReceiver(); w.delivers(c, m) {
			return
		}
	}
	broken("with nothing lost, a fresh %s sender did not deliver %v", m, c)
}

func (w *world) delivers(c *content, m mode) bool {
	s, p := w.startSender(c, m), w.process
	defer s.kill()
	delivered := func() bool {
		return p.succeededAt[c.offer.End] > s.startedAt && s.held && (s.offer.OneWay || s.toldDone)
	}
	w.runUntil(20*time.Second, func() bool { return delivered() || !p.alive() })
	return delivered()
}

func (w *world) stopReceiver() {
	if p := w.process; p != nil {
		p.stop()
		w.runUntil(2*stopWithin, func() bool { return w.process == nil })
	}
}
