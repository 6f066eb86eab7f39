package model

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sort"
	"strings"
	"time"

	"downpour/internal/protocol/recvcore"
)

// A world is one history: a receiver, its output and its senders, in virtual time.
type world struct {
	dice
	scenario scenario
	reached  tally

	now    time.Duration
	agenda []appointment // in the order of their times
	lines  []line

	senders []*sender
	// process is nil while no receiver is running.
	process *process
	folder  folder
	noise   noise

	output   outputRules
	receipts receiptRules
}

type appointment struct {
	at time.Duration
	do func()
}

// A line of the history is formatted only if it is printed.
type line struct {
	at     time.Duration
	format string
	args   []any
}

func newWorld(seed uint64, scratch string, reached tally) *world {
	d := dice{rand.New(rand.NewPCG(seed, 0))}
	w := &world{dice: d, scenario: newScenario(d), reached: reached, folder: folder{path: filepath.Join(scratch, "out")}}
	w.output, w.receipts = newOutputRules(w), newReceiptRules(w)
	return w
}

// after has something done later, and after all else that is due by then.
func (w *world) after(wait time.Duration, do func()) {
	at := w.now + wait
	w.agenda = slices.Insert(w.agenda, sort.Search(len(w.agenda), func(i int) bool { return w.agenda[i].at > at }), appointment{at, do})
}

// runUntil lets time pass until a condition holds, and reports whether that took less than limit.
func (w *world) runUntil(limit time.Duration, holds func() bool) bool {
	for end := w.now + limit; !holds(); {
		next, wake := recvcore.Never, recvcore.Never
		if len(w.agenda) > 0 {
			next = w.agenda[0].at
		}
		if w.process != nil {
			wake = w.process.wakeAt
		}
		switch w.now = min(next, wake, end); w.now {
		case end:
			return false
		case next:
			do := w.agenda[0].do
			w.agenda = w.agenda[1:]
			do()
		default:
			w.process.advance()
		}
	}
	return true
}

func (w *world) runFor(d time.Duration) { w.runUntil(d, func() bool { return false }) }

func (w *world) log(format string, args ...any) { w.lines = append(w.lines, line{w.now, format, args}) }

func (w *world) history() string {
	var b strings.Builder
	fmt.Fprintln(&b, w.scenario)
	for _, l := range w.lines {
		fmt.Fprintf(&b, "%8.4f %s\n", l.at.Seconds(), fmt.Sprintf(l.format, l.args...))
	}
	return b.String()
}

// A violation is the panic that ends a history when a rule is broken.
type violation string

func broken(format string, args ...any) { panic(violation(fmt.Sprintf(format, args...))) }

func must(err error) {
	if err != nil {
		panic(err)
	}
}

// dice make all of a history's choices.
type dice struct{ *rand.Rand }

func (d dice) chance(p float64) bool { return d.Float64() < p }

func (d dice) upTo(limit time.Duration) time.Duration { return time.Duration(d.Int64N(int64(limit))) }

func pick[T any](d dice, from ...T) T { return from[d.IntN(len(from))] }
