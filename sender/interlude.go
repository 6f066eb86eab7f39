package sender

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"downpour/internal/protocol/wire"
)

const (
	// maxSilence is how long receivers hear nothing between two listings.
	maxSilence = 10 * time.Second
	// handoverTime is how long a placeholder is announced before a transfer of another name.
	handoverTime = 2500 * time.Millisecond
)

// errListing is the reason that receivers are given when a placeholder ends.
var errListing = errors.New("it is listing its files again")

// An interlude is the time between the transfers of two listings. If need be, it announces a
// placeholder: an empty transfer of the old name, whose listing never comes.
//
// A receiver of one transfer takes the placeholder in place of the old listing, as it would any
// new version. That keeps it from timing out during a long scan. It also lets it go on to a
// transfer of another name, which it takes only while it has no byte of its present one.
//
// The methods do nothing on a nil interlude.
type interlude struct {
	name   string
	ctx    context.Context
	cancel context.CancelCauseFunc
	// timer starts the placeholder, and done is closed once that is over.
	timer *time.Timer
	done  chan struct{}
}

// startInterlude begins the time after a transfer of the given name.
func startInterlude(ctx context.Context, env *environment, name string) *interlude {
	i := &interlude{name: name, done: make(chan struct{})}
	i.ctx, i.cancel = context.WithCancelCause(ctx)
	i.timer = time.AfterFunc(maxSilence, func() {
		defer close(i.done)
		announcePlaceholder(i.ctx, env, name)
	})
	return i
}

// leadTo prepares the receivers for a transfer of the given name.
func (i *interlude) leadTo(name string) {
	if i == nil || name == i.name {
		return
	}
	if i.timer.Stop() {
		i.timer.Reset(0)
	}
	_ = sleep(i.ctx, handoverTime) // the transfer that follows notices an interruption
}

// stop returns once the placeholder is no longer announced.
func (i *interlude) stop() {
	if i == nil {
		return
	}
	if i.cancel(errListing); !i.timer.Stop() {
		<-i.done
	}
}

// announcePlaceholder announces one in the sender's own mode until ctx ends. The caller
// hears nothing of it, and an error is left for the next transfer to meet.
func announcePlaceholder(ctx context.Context, env *environment, name string) {
	s, quiet := *env.settings, *env
	s.Expect, s.Wait, s.patience = wire.MaxReceivers, 0, 0 // so that a push never starts
	quiet.settings, quiet.events = &s, &eventSink{}
	offer := s.completeOffer(wire.Offer{Name: name, Entries: 1, ListingPages: 1})
	_, _ = rand.Read(offer.ID[:]) // it never fails
	t, sum := newTransfer(context.WithoutCancel(ctx), nil, newCatalog(offer, nil, nil), s.Memory, s.Compress), &Summary{}
	defer t.end(sum)
	defer context.AfterFunc(ctx, func() { t.fail(errListing) })()
	switch {
	case s.OneWay:
		b := newBroadcast(&quiet, t, sum)
		b.start()
		_ = b.finish(t.loop(func(bool) bool { return false }))
	case s.Serve != "":
		_ = serve(&quiet, t, sum)
	default:
		_ = pushTo(&quiet, t, sum)
	}
}
