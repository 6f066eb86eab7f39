// Package receiver collects symbols, decodes and verifies blocks, and publishes files.
//
// It attaches the receiver's core, which makes every decision, to a socket, a clock
// and the store. setup.go opens those, socket.go feeds packets to the core, driver.go
// carries out what the core asks for, and internal/jobs does the work on the disk.
package receiver

import (
	"context"
	"errors"

	"downpour/internal/protocol/recvcore"
	"downpour/internal/system/wake"
)

// Receive takes one transfer. A nil error means that every byte of it is verified
// and synced. After any other end, what arrived is kept, and a later call with
// the same Out goes on from there.
func Receive(ctx context.Context, o Options) (Summary, error) {
	result, err := serve(ctx, o, false)
	return summaryOf(result), err
}

// Subscribe takes transfers, one after another or several at once, until the context
// ends, and then returns the context's error. Each ends with a Finished event.
func Subscribe(ctx context.Context, o Options) error {
	_, err := serve(ctx, o, true)
	return err
}

// serve runs a receiver until it has its outcome or the context ends.
func serve(ctx context.Context, o Options, subscribe bool) (status recvcore.Status, err error) {
	s, err := newSettings(o, subscribe)
	if err != nil {
		return status, err
	}
	events := newEventQueue(o.OnEvent)
	sock, err := openSocket(&s, events)
	if err != nil {
		return status, err
	}
	defer sock.close()
	out, err := openOutput(&s, events)
	if err != nil {
		return status, err
	}
	d := setUp(&s, sock, out, events)
	stopped := d.run(ctx)
	closeErr := out.close()

	status, err = recvcore.Status{Duration: d.now(), Counts: d.core.Counts()}, errors.Join(stopped, closeErr)
	if result := d.core.Result(); result != nil {
		if status = result.Status; !errors.Is(result.Err, recvcore.ErrInterrupted) {
			err = errorOf(result.Err)
		}
	}
	return status, wake.ForCaller(ctx, err)
}
