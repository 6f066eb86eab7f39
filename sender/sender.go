// Package sender sends files or a stream to any number of receivers.
//
// A byte comes from a scan (files.go, lister.go) or a pipe (stream.go). A worker (worker.go) reads
// its block into the cache and hashes it into the catalog. The protocol core chooses
// each packet, a destination (destination.go) asks for it when it is due, and writer.go
// encodes, seals and writes it. push.go, serve.go and oneway.go carry out the core's
// decisions to start and to end.
package sender

import (
	"context"
	"io"
	"time"

	"downpour/internal/base/fault"
	"downpour/internal/system/wake"
)

// Send sends files, trees or block devices. Each arrives under its last path element.
//
// A nil error means that every receiver said that it has every byte, verified and
// synced, or with Options.OneWay only that the pass has been sent. With Options.Loop or
// Options.Serve it goes on until the context ends, and returns the context's error.
//
// A file that only grows meanwhile arrives as it once stood. One that is rewritten is tried
// again, and is left out if it keeps changing. The error then wraps ErrLeftOut.
func Send(ctx context.Context, paths []string, o Options) (Summary, error) {
	if len(paths) == 0 {
		return Summary{}, fault.New(ErrOptions, "there is no path to send")
	}
	return withEnvironment(ctx, o, func(env *environment, sum *Summary) error { return sendFiles(ctx, env, paths, sum) })
}

// SendStream is Send for all that r yields, which is held only until the receivers
// have it. If it returns early, a call to r.Read may still be under way.
func SendStream(ctx context.Context, r io.Reader, o Options) (Summary, error) {
	if o.Loop || o.Serve != "" {
		return Summary{}, fault.New(ErrOptions, "a stream can be read only once, so it cannot be looped or served")
	}
	return withEnvironment(ctx, o, func(env *environment, sum *Summary) error { return sendStream(ctx, env, r, sum) })
}

// withEnvironment checks the options and opens the sockets, calls send, and closes them.
func withEnvironment(ctx context.Context, o Options, send func(*environment, *Summary) error) (Summary, error) {
	s, err := newSettings(o)
	if err != nil {
		return Summary{}, err
	}
	env := &environment{settings: &s, clock: clock{time.Now()}, events: &eventSink{onEvent: s.OnEvent}, meter: &rateMeter{}}
	var sum Summary
	if env.sockets, err = openSockets(&s, env.events); err == nil {
		defer env.sockets.close()
		err = send(env, &sum)
	}
	sum.Duration, sum.Rate = env.clock.now(), env.meter.mean()
	return sum, wake.ForCaller(ctx, err)
}
