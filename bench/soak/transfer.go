package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"downpour/bench/internal/rig"
)

// strandedAfter is how long a side may outlast its peer before it counts as left alone. Only a side
// that was restarted within this time can have missed its peer's final packets.
const strandedAfter = 3 * time.Second

// A transfer moves the tree once, into an empty folder.
type transfer struct {
	options          options
	in, out          string
	sender, receiver *side
	dice             *rand.Rand
}

func newTransfer(o options, work, address string, dice *rand.Rand) *transfer {
	t := &transfer{options: o, in: filepath.Join(work, "in"), out: filepath.Join(work, "out"), dice: dice}
	newSide := func(name string, args ...string) *side {
		argv := append([]string{o.downpour}, args...)
		return &side{name: name, log: filepath.Join(work, name+".log"), argv: append(argv, "--interface", "lo")}
	}
	t.sender = newSide("sender", "send", filepath.Join(t.in, treeName), "--to", address, "--expect", "1", "--max-rate", o.rate)
	t.receiver = newSide("receiver", "receive", address, "--out", t.out)
	return t
}

func (t *transfer) kills() int { return t.sender.kills + t.receiver.kills }

// run kills up to budget processes, and sees the transfer to its end.
func (t *transfer) run(ctx context.Context, budget int) error {
	defer t.sender.kill()
	defer t.receiver.kill()
	for _, path := range []string{t.out, t.sender.log, t.receiver.log} {
		if err := os.RemoveAll(path); err != nil {
			return err
		}
	}
	if err := errors.Join(t.receiver.start(), t.sender.start()); err != nil {
		return err
	}
	for t.kills() < budget && t.sender.running() && t.receiver.running() {
		exited, err := t.wait(ctx, time.Duration(t.dice.Int64N(int64(t.options.gap))))
		if err == nil && !exited {
			err = t.killAndRestart(budget - t.kills())
		}
		if err != nil {
			return err
		}
	}
	return t.finish(ctx)
}

// killAndRestart kills one side or both, looks at what they left, and starts them again.
func (t *transfer) killAndRestart(most int) error {
	choices := [][]*side{{t.sender}, {t.receiver}, {t.sender, t.receiver}}
	victims := choices[t.dice.IntN(len(choices))]
	var killed []*side
	for _, s := range victims[:min(most, len(victims))] {
		if s.kill() {
			killed = append(killed, s)
		}
	}
	if _, err := rig.Compare(t.in, t.out); err != nil {
		return err
	}
	for _, s := range killed {
		if err := s.start(); err != nil {
			return err
		}
	}
	return nil
}

// wait reports whether a side exited within d. It may do so only with 0, and only
// once the whole tree is there.
func (t *transfer) wait(ctx context.Context, d time.Duration) (exited bool, err error) {
	var s *side
	select {
	case <-t.sender.exited:
		s = t.sender
	case <-t.receiver.exited:
		s = t.receiver
	case <-time.After(d):
		return false, nil
	case <-ctx.Done():
		return false, ctx.Err()
	}
	s.exited = nil
	if !s.cmd.ProcessState.Success() {
		return true, fmt.Errorf("the %s ended with %s", s.name, s.cmd.ProcessState)
	}
	missing, err := rig.Compare(t.in, t.out)
	if err == nil && missing > 0 {
		err = fmt.Errorf("the %s ended with 0 while %d files or folders were missing", s.name, missing)
	}
	return true, err
}

// finish waits for both sides to end.
func (t *transfer) finish(ctx context.Context) error {
	if err := t.waitWhile(ctx, func() bool { return t.sender.running() && t.receiver.running() }); err != nil {
		return err
	}
	if err := t.answerStranded(ctx); err != nil {
		return err
	}
	if err := t.waitWhile(ctx, func() bool { return t.sender.running() || t.receiver.running() }); err != nil {
		return err
	}
	if _, err := os.Lstat(filepath.Join(t.out, rig.StateFolder)); err == nil {
		return fmt.Errorf("both sides ended with 0, but %s is still there", rig.StateFolder)
	}
	return nil
}

func (t *transfer) waitWhile(ctx context.Context, busy func() bool) error {
	for busy() {
		if exited, err := t.wait(ctx, t.options.patience); err != nil {
			return err
		} else if !exited {
			return fmt.Errorf("not done in %v (sender running: %t, receiver running: %t)",
				t.options.patience, t.sender.running(), t.receiver.running())
		}
	}
	return nil
}

// answerStranded covers a side that was restarted just as its peer ended with 0,
// and so has nobody to talk to. As a user would, it runs the peer's command again.
func (t *transfer) answerStranded(ctx context.Context) error {
	left, gone := t.sender, t.receiver
	if gone.running() {
		left, gone = gone, left
	}
	if !left.running() || left.kills == 0 || time.Since(left.started) > strandedAfter {
		return nil
	}
	if exited, err := t.wait(ctx, strandedAfter); exited || err != nil {
		return err
	}
	fmt.Printf("the restarted %s was left alone, so the %s runs once more\n", left.name, gone.name)
	return gone.start()
}
