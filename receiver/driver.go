package receiver

import (
	"context"
	"sync"
	"time"

	"downpour/internal/protocol/recvcore"
	"downpour/internal/system/wake"
	"downpour/receiver/internal/jobs"
)

// A driver carries out what a core asks for. Any goroutine that has something for the
// core takes the lock, gives it, and then advances the core itself.
type driver struct {
	began  time.Time
	socket *socket
	runner *jobs.Runner
	events *eventQueue
	over   wake.Signal

	// mu guards the rest. Nothing waits for the disk while holding it.
	mu   sync.Mutex
	core *recvcore.Core
	// The timer is set for wakeAt, which may be earlier than the core's deadline.
	timer  *time.Timer
	wakeAt time.Duration
	ended  bool
}

// now is the core's clock.
func (d *driver) now() time.Duration { return time.Since(d.began) }

// run drives the core until it is over. It returns why it was stopped, if it was.
func (d *driver) run(ctx context.Context) (stopped error) {
	ctx, stop := wake.Follow(ctx)
	defer stop(nil)
	d.timer, d.wakeAt = time.AfterFunc(recvcore.Never, d.wake), recvcore.Never
	d.give(func(time.Duration) {})
	var reading sync.WaitGroup
	reading.Go(func() { stop(d.listen()) })

	for done, over := ctx.Done(), false; !over; {
		select {
		case <-done:
			done, stopped = nil, context.Cause(ctx)
			d.give(func(time.Duration) { d.core.Stop() })
		case <-d.events.ready:
			d.events.deliver()
		case <-d.over:
			over = true
		}
	}
	d.socket.close()
	reading.Wait()
	d.events.deliver()
	return stopped
}

// listen feeds the core until the socket is closed or broken.
func (d *driver) listen() error {
	for {
		b, err := d.socket.read(d.began)
		if err != nil {
			return err
		}
		d.give(func(now time.Duration) {
			for _, data := range b.rejected {
				d.core.Reject(now, data)
			}
			for i := range b.packets {
				d.core.Take(now, &b.packets[i])
			}
			if b.dropped > 0 {
				d.core.Overrun(b.dropped)
			}
			d.socket.conn.Relax(d.core.Unhurried())
		})
	}
}

func (d *driver) wake() { d.give(func(time.Duration) { d.wakeAt = recvcore.Never }) }

func (d *driver) carryOut(job recvcore.Job) {
	err := d.runner.Run(job)
	d.give(func(now time.Duration) { d.core.Done(now, job, err) })
}

// give calls input under the lock, and then does what the core asks for.
func (d *driver) give(input func(now time.Duration)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.ended {
		return
	}
	now := d.now()
	input(now)
	out := d.core.Advance(now)
	for _, p := range out.Packets {
		d.socket.write(p)
	}
	for _, job := range out.Jobs {
		go d.carryOut(job)
	}
	for _, e := range out.Events {
		d.events.add(eventsOf(e)...)
	}
	switch {
	case d.core.Over():
		d.ended = true
		d.timer.Stop()
		d.over.Raise()
	case out.Deadline < d.wakeAt:
		d.wakeAt = out.Deadline
		d.timer.Reset(out.Deadline - now)
	}
}
