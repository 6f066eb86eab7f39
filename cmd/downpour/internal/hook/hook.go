// Package hook runs the user's command after each transfer. The command's text is
// never built from anything that came over the network: the facts reach it
// through the environment and its standard input.
package hook

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"downpour/cmd/downpour/internal/events"
	"downpour/receiver"
)

const (
	// queueLength bounds the memory that a stuck hook can cost.
	queueLength = 1024
	// slowAfter is when a running hook is first called slow. Each reminder waits twice as long.
	slowAfter = 30 * time.Second
	// grace is how long a hook has to obey a request to end, within the second that we have to exit.
	grace = 500 * time.Millisecond
)

var (
	errBehind  = fmt.Errorf("not run, because %d hooks are already waiting", queueLength)
	errStopped = errors.New("cut short, because downpour is stopping")
	errSkipped = errors.New("not run, because downpour is stopping")
)

// Options set up a Runner. The functions are called from any goroutine.
type Options struct {
	// Command is a line for the system's shell.
	Command string
	// Out is the absolute path of the output folder.
	Out string
	// Output takes the hook's standard output and standard error.
	Output io.Writer
	// Ended is told, once for each transfer, how its hook ended or why it did not run.
	Ended func(transfer receiver.Summary, took time.Duration, err error)
	// Slow is told from time to time that a hook is still running.
	Slow func(transfer receiver.Summary, took time.Duration)
}

// A Runner runs one hook at a time, in the order that the transfers finished.
type Runner struct {
	Options
	slowAfter time.Duration
	queue     chan receiver.Summary
	cancel    context.CancelFunc
	stopped   chan struct{}
}

// Start returns a Runner, which must be stopped.
func Start(options Options) *Runner {
	ctx, cancel := context.WithCancel(context.Background())
	r := &Runner{options, slowAfter, make(chan receiver.Summary, queueLength), cancel, make(chan struct{})}
	go func() {
		defer close(r.stopped)
		for transfer := range r.queue {
			began := time.Now()
			err := r.run(ctx, transfer)
			r.Ended(transfer, time.Since(began), err)
		}
	}()
	return r
}

// Event queues a hook if the event says that something new was published. It never
// waits. It must not be called during or after Stop.
func (r *Runner) Event(event receiver.Event) {
	finished, ok := event.(receiver.Finished)
	if !ok || finished.Err != nil || finished.Repeat {
		return
	}
	select {
	case r.queue <- finished.Summary:
	default:
		r.Ended(finished.Summary, 0, errBehind)
	}
}

// Stop ends the running hook and gives up those that are waiting.
func (r *Runner) Stop() {
	r.cancel()
	close(r.queue)
	<-r.stopped
}

func (r *Runner) run(ctx context.Context, transfer receiver.Summary) error {
	if ctx.Err() != nil {
		return errSkipped
	}
	facts, err := events.Line("published", events.Received(transfer), struct {
		Out string `json:"out"`
	}{r.Out})
	if err != nil {
		return err
	}
	cmd := shell(ctx, r.Command)
	cmd.Env = append(os.Environ(), r.variables(transfer)...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = bytes.NewReader(facts), r.Output, r.Output
	cmd.WaitDelay = grace
	began, ended := time.Now(), make(chan error)
	go func() { ended <- cmd.Run() }()
	for patience := r.slowAfter; ; patience *= 2 {
		select {
		case <-time.After(patience):
			r.Slow(transfer, time.Since(began))
		case err := <-ended:
			if err != nil && ctx.Err() != nil {
				return errStopped
			}
			return err
		}
	}
}

// variables do not start with DOWNPOUR_, since those would set the flags of a
// downpour that the hook runs.
func (r *Runner) variables(transfer receiver.Summary) []string {
	path := r.Out
	if len(transfer.Paths) == 1 {
		path = filepath.Join(r.Out, transfer.Paths[0])
	}
	return []string{
		"TRANSFER_NAME=" + transfer.Name,
		"TRANSFER_PATH=" + path,
		"TRANSFER_OUT=" + r.Out,
		"TRANSFER_ID=" + transfer.ID,
		"TRANSFER_DIGEST=" + transfer.Digest,
		"TRANSFER_FILES=" + strconv.Itoa(transfer.Files),
		"TRANSFER_BYTES=" + strconv.FormatInt(transfer.Bytes, 10),
		"TRANSFER_SENDER=" + transfer.Sender.String(),
	}
}
