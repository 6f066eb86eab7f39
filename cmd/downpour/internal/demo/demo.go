// Package demo stages a lossy transfer to a small group on loopback. It uses the
// sender and receiver packages as any other program would.
package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"downpour/internal/base/units"
	"downpour/receiver"
	"downpour/sender"
)

const (
	receivers = 3
	loss      = 0.2
	// mtu is Ethernet's. Loopback's own would make the packets unlike a real network's.
	mtu = 1500
	// udpHeaders is the bytes that IPv4 and UDP take from every packet.
	udpHeaders = 28
	// maxRate and sampleSize make the transfer last a few seconds: long enough to
	// watch and to interrupt, and slow enough for the relay on a small machine.
	maxRate    = 100e6
	sampleSize = 24 << 20
	// interruptAt is the share of the content at which one receiver is stopped.
	interruptAt = 1.0 / 3
)

// Options say what to send and whom to tell.
type Options struct {
	// Path is a file or a folder. If it is empty, a file is generated.
	Path string
	// Narrate is told each step, from any goroutine.
	Narrate func(format string, args ...any)
	// OnEvent takes the sender's events.
	OnEvent func(sender.Event)
}

// A Result is the account of a demo in which every copy matched. Sent,
// Retransmission and Unicast are IP bytes.
type Result struct {
	Copies int     `json:"copies"`
	Loss   float64 `json:"loss"`
	// Interrupted is false if the transfer was too short to interrupt.
	Interrupted bool  `json:"interrupted"`
	Content     int64 `json:"total_bytes"`
	Sent        int64 `json:"sent_bytes"`
	// Retransmission is what resending each lost packet to the group is expected
	// to cost, and Unicast what doing so for each receiver alone is. Neither is
	// charged for headers of its own or for the interruption.
	Retransmission int64 `json:"retransmission_bytes"`
	Unicast        int64 `json:"unicast_bytes"`
}

// A demo holds the state of one call of Run.
type demo struct {
	options     Options
	folder      string
	relay       *relay
	interrupted atomic.Bool
	copies      [receivers]string
}

// Run performs the demo in a temporary folder, and removes that.
func Run(ctx context.Context, options Options) (result Result, err error) {
	d := demo{options: options}
	if d.folder, err = os.MkdirTemp("", "downpour-demo-"); err != nil {
		return Result{}, err
	}
	defer func() { err = errors.Join(err, removeAll(d.folder)) }()
	if d.options.Path == "" {
		d.options.Path = filepath.Join(d.folder, "sample.bin")
		if err := writeSample(d.options.Path); err != nil {
			return Result{}, err
		}
	}
	if d.relay, err = startRelay(); err != nil {
		return Result{}, err
	}
	defer d.relay.close()

	d.options.Narrate("a relay on loopback feeds %d receivers, and drops %g%% of the packets for each", receivers, 100*loss)
	summary, err := d.transfer(ctx)
	if err != nil {
		return Result{}, err
	}
	if !d.interrupted.Load() {
		d.options.Narrate("the transfer was over before a receiver could be interrupted")
	}
	for _, received := range d.copies {
		if err := d.compare(ctx, received); err != nil {
			return Result{}, err
		}
	}
	once := float64(summary.Bytes) * mtu / (mtu - udpHeaders)
	return Result{
		Copies: receivers, Loss: loss, Interrupted: d.interrupted.Load(), Content: summary.Bytes, Sent: summary.Sent,
		Retransmission: int64(once * transmissions(loss, receivers)),
		Unicast:        int64(once * receivers * transmissions(loss, 1)),
	}, nil
}

func writeSample(path string) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = io.CopyN(f, rand.Reader, sampleSize)
	return errors.Join(err, f.Close())
}

func (d *demo) transfer(ctx context.Context) (summary sender.Summary, err error) {
	group, ctx := errgroup.WithContext(ctx)
	for i := range receivers {
		group.Go(func() error { return d.receive(ctx, i, i == receivers-1) })
	}
	group.Go(func() (err error) {
		summary, err = sender.Send(ctx, []string{d.options.Path}, sender.Options{
			To: []string{d.relay.address()}, Bind: anyLoopbackPort, Expect: receivers, MTU: mtu, MaxRate: maxRate, OnEvent: d.options.OnEvent,
			Compress: sender.CompressNever, // the figures that it is compared with are for plain content
		})
		return err
	})
	err = group.Wait()
	return summary, err
}

// receive runs one receiver. If stopPartWay is set, it is interrupted and then started again on the
// same folder.
func (d *demo) receive(ctx context.Context, i int, stopPartWay bool) error {
	label := fmt.Sprintf("receiver-%d", i+1)
	out := filepath.Join(d.folder, label)
	try, interrupt := context.WithCancel(ctx)
	defer interrupt()
	summary, err := receiver.Receive(try, receiver.Options{
		Listen: anyLoopbackPort, Out: out, Label: label,
		OnEvent: func(event receiver.Event) {
			switch e := event.(type) {
			case receiver.Listening:
				d.relay.feed(i, e.Address)
			case receiver.Started:
				if e.Kept > 0 {
					d.options.Narrate("%s resumes with %s kept", label, units.Size(e.Kept))
				}
			case receiver.Progress:
				if stopPartWay && e.Phase == receiver.Receiving && float64(e.Done) >= interruptAt*float64(e.Bytes) {
					interrupt()
				}
			}
		},
	})
	switch {
	case err != nil && try.Err() != nil && ctx.Err() == nil:
		d.interrupted.Store(true)
		d.options.Narrate("%s was interrupted at %s, and starts again", label, units.Size(summary.Done))
		return d.receive(ctx, i, false)
	case err != nil:
		return fmt.Errorf("%s: %w", label, err)
	case len(summary.Paths) != 1:
		return fmt.Errorf("%s got %s, not one", label, units.Count(len(summary.Paths), "path"))
	}
	d.copies[i] = filepath.Join(out, summary.Paths[0])
	return nil
}

// transmissions returns how often a packet is sent, on average, until each of n
// receivers that lose the share p independently has it: the sum over k of the
// chance that one of them still lacks it after k tries.
func transmissions(p float64, n int) float64 {
	const negligible = 1e-12
	sum := 0.0
	for missed := 1.0; missed > negligible; missed *= p {
		sum += 1 - math.Pow(1-missed, float64(n))
	}
	return sum
}
