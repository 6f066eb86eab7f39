// Package sender sends files or a stream to any number of receivers.
//
// A byte goes from the scan (files.go) or the pipe (stream.go) into the cache,
// which hashes it into the catalog and solves its block. A destination's core
// chooses each packet, and the destination fills, seals and writes it. twoway.go,
// oneway.go and serve.go decide when a transfer starts and ends.
package sender

import (
	"context"
	"fmt"
	"io"
	"sync"
	"time"

	"downpour/internal/base/fault"
	"downpour/internal/system/wake"
)

// Send sends files, trees or block devices. Each arrives under its last path element.
//
// A nil error means that every receiver said that it has every byte, verified and
// synced, or with Options.OneWay only that the pass has left. With Options.Loop or
// Options.Serve it goes on until the context ends, and returns the context's error.
func Send(ctx context.Context, paths []string, o Options) (Summary, error) {
	if len(paths) == 0 {
		return Summary{}, fault.New(ErrOptions, "there is no path to send")
	}
	return run(ctx, o, func(s *sender) error { return s.sendFiles(ctx, paths) })
}

// SendStream is Send for all that r yields, which is held only until the receivers
// have it. If it ends early, a call to r.Read may still be under way.
func SendStream(ctx context.Context, r io.Reader, o Options) (Summary, error) {
	if o.Loop || o.Serve != "" {
		return Summary{}, fault.New(ErrOptions, "a stream can be read only once, so it cannot be looped or served")
	}
	return run(ctx, o, func(s *sender) error { return s.sendStream(ctx, r) })
}

// A sender is one call of Send or SendStream.
type sender struct {
	settings
	began   time.Time
	sockets []*socket
	summary Summary

	eventMu sync.Mutex
}

func run(ctx context.Context, o Options, send func(*sender) error) (Summary, error) {
	settled, err := settle(o)
	if err != nil {
		return Summary{}, err
	}
	s := &sender{settings: settled, began: time.Now()}
	defer s.closeSockets()
	if err = s.openSockets(); err == nil {
		err = send(s)
	}
	s.summary.Duration = s.now()
	return s.summary, wake.ForCaller(ctx, err)
}

// now is the clock of the cores.
func (s *sender) now() time.Duration { return time.Since(s.began) }

func (s *sender) emit(e Event) {
	if s.OnEvent != nil {
		s.eventMu.Lock()
		defer s.eventMu.Unlock()
		s.OnEvent(e)
	}
}

func (s *sender) notice(format string, args ...any) {
	s.emit(Notice{Message: fmt.Sprintf(format, args...)})
}
