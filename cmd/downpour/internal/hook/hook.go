// Package hook runs the user's command after each transfer. The command's text is
// never built from anything that came over the network: the facts reach it
// through the environment, a file and its standard input.
//
// Each hook runs from a receipt, which stays on disk until the hook has ended. So
// a hook that one subscriber never started is run by the next.
package hook

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"sync"
	"time"

	"downpour/receiver"
	"downpour/store"
)

const (
	// slowAfter is when a running hook is first called slow. Each reminder waits twice as long.
	slowAfter = 30 * time.Second
	// grace is how long a hook has to obey a request to end, within the second that we have to exit.
	grace = 500 * time.Millisecond
)

var (
	errBegun   = errors.New("it had begun when downpour last ended, and may not have finished; it is not run again")
	errStopped = errors.New("cut short, because downpour is stopping")
)

// Options set up a Runner. The functions are called from any goroutine.
type Options struct {
	// Command is a line for the system's shell.
	Command string
	// Out is the absolute path of the output folder or device.
	Out string
	// Output takes the hook's standard output and standard error.
	Output io.Writer
	// Ended is told how a transfer's hook ended, or why it did not run.
	Ended func(transfer receiver.Summary, took time.Duration, err error)
	// Slow is told from time to time that a hook is still running.
	Slow func(transfer receiver.Summary, took time.Duration)
	// Warnf is told of a problem that does not keep a hook from running.
	Warnf func(format string, args ...any)
}

// A receipt is what a Runner needs of a receiver.Receipt.
type receipt interface {
	Summary() (receiver.Summary, error)
	Changed() ([]string, error)
	ChangedFile() (string, error)
	Begin() error
	Begun() bool
	Done() error
}

// A Runner runs one hook at a time, in the order that the transfers finished.
type Runner struct {
	options   Options
	slowAfter time.Duration

	mu      sync.Mutex
	waiting []receipt
	arrived chan struct{} // holds a token once waiting has grown

	// starting is held while a hook is marked as begun and started, so that Stop cannot come between the two.
	starting     sync.Mutex
	stopStarting context.CancelFunc
	stopRunning  context.CancelFunc
	stopped      chan struct{}
}

// Start returns a Runner, which must be stopped. It starts no more hooks once ctx has ended.
func Start(ctx context.Context, options Options) *Runner {
	r := &Runner{options: options, slowAfter: slowAfter, arrived: make(chan struct{}, 1), stopped: make(chan struct{})}
	var running context.Context
	running, r.stopRunning = context.WithCancel(context.WithoutCancel(ctx))
	ctx, r.stopStarting = context.WithCancel(ctx)
	go r.work(ctx, running)
	return r
}

// Event queues a hook if the event is a receipt. It never waits.
func (r *Runner) Event(event receiver.Event) {
	if receipt, ok := event.(receiver.Receipt); ok {
		r.add(receipt)
	}
}

func (r *Runner) add(next receipt) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.waiting = append(r.waiting, next)
	select {
	case r.arrived <- struct{}{}:
	default:
	}
}

// take returns the oldest waiting receipt, or nil.
func (r *Runner) take() (next receipt) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.waiting) > 0 {
		next, r.waiting = r.waiting[0], r.waiting[1:]
	}
	return next
}

// Stop ends the running hook, and returns how many are left for the next start.
func (r *Runner) Stop() (left int) {
	r.stopStarting()
	r.starting.Lock()
	r.stopRunning()
	r.starting.Unlock()
	<-r.stopped
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.waiting)
}

// work starts hooks until ctx ends. A hook that is running goes on until running ends.
func (r *Runner) work(ctx, running context.Context) {
	defer close(r.stopped)
	for ctx.Err() == nil {
		if r.runNext(ctx, running) {
			continue
		}
		select {
		case <-r.arrived:
		case <-ctx.Done():
		}
	}
}

// runNext deals with the oldest waiting receipt. It reports false if there is none, or ctx has ended.
func (r *Runner) runNext(ctx, running context.Context) bool {
	r.starting.Lock()
	var next receipt
	if ctx.Err() == nil {
		next = r.take()
	}
	if next == nil {
		r.starting.Unlock()
		return false
	}
	transfer, cmd, err := r.start(running, next)
	r.starting.Unlock()
	if err != nil {
		r.skip(next, transfer, err)
		return true
	}
	took, err := r.wait(running, transfer, cmd)
	r.options.Ended(transfer, took, errors.Join(err, remove(next)))
	return true
}

// start marks a receipt as begun, and starts its hook.
func (r *Runner) start(running context.Context, next receipt) (receiver.Summary, *exec.Cmd, error) {
	transfer, err := next.Summary()
	if next.Begun() {
		return transfer, nil, errBegun
	}
	if err != nil {
		return transfer, nil, err
	}
	cmd, err := newCommand(running, r.options, transfer, next)
	if err != nil {
		return transfer, nil, err
	}
	if err = next.Begin(); err == nil {
		err = cmd.Start()
	}
	return transfer, cmd, err
}

// skip reports a hook that was not started. Its receipt stays if a later start may be able to run it.
func (r *Runner) skip(next receipt, transfer receiver.Summary, cause error) {
	switch {
	case errors.Is(cause, errBegun):
		cause = errors.Join(cause, remove(next))
	case next.Begun() || errors.Is(cause, store.ErrDamaged):
		cause = errors.Join(fmt.Errorf("not run: %w", cause), remove(next))
	default:
		cause = fmt.Errorf("not run, and left for the next start: %w", cause)
	}
	r.options.Ended(transfer, 0, cause)
}

func remove(done receipt) error {
	if err := done.Done(); err != nil {
		return fmt.Errorf("its receipt could not be removed: %w", err)
	}
	return nil
}

func (r *Runner) wait(running context.Context, transfer receiver.Summary, cmd *exec.Cmd) (took time.Duration, err error) {
	began, ended := time.Now(), make(chan error)
	go func() { ended <- cmd.Wait() }()
	for patience := r.slowAfter; ; patience *= 2 {
		select {
		case <-time.After(patience):
			r.options.Slow(transfer, time.Since(began))
		case err := <-ended:
			if err != nil && running.Err() != nil {
				err = errStopped
			}
			return time.Since(began), err
		}
	}
}
