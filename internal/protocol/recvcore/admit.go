package recvcore

import (
	"errors"
	"fmt"
	"time"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/recvcore/pages"
	"downpour/internal/protocol/wire"
)

var errTooManyRuns = fmt.Errorf("%d other senders are sending it", maxRuns)

// admit starts following a run, and its transfer if that is new. It returns nil for one that is not for us, or not now.
func (c *Core) admit(now time.Duration, id uint64, o *wire.Offer, from Peer) *route {
	t, err := c.transferFor(now, o)
	c.stepAt = 0
	switch {
	case err == nil:
		return c.routes.add(t.follow(now, id, o, from), t)
	case errors.Is(err, admission.ErrSettling):
		c.refuse(now, err.Error())
		c.restartTimeouts(now)
	case !isAny(err, admission.ErrFull, errTooManyRuns):
		c.refuse(now, err.Error())
	case !c.crowdedOut.Heard(now, id):
		c.crowdedOut.Add(now, id, true)
		c.shared.notice("a transfer of %q from %v has to wait, and what it sends meanwhile is lost: %v", o.Name, from.Addr, err)
	}
	return nil
}

// restartTimeouts counts a sender as heard although its run is not followed. That also
// holds for an unfinished transfer, which the sender's next listing will replace.
func (c *Core) restartTimeouts(now time.Duration) {
	if c.shared.config.Unwritable == nil {
		c.waitingSince = now
	}
	for _, t := range c.transfers {
		t.totals.heardAt = now
	}
}

func (c *Core) transferFor(now time.Duration, o *wire.Offer) (*transfer, error) {
	pin, err := c.shared.config.Choose(o)
	if err != nil {
		return nil, err
	}
	for _, t := range c.transfers {
		if t.updateTicket(now); !t.accepts(o) {
			continue
		}
		if !t.makeRoom(now) {
			return nil, errTooManyRuns
		}
		c.routes.collect(now, t)
		return t, nil
	}
	ticket, err := c.queue.Enter(now, o)
	if err != nil {
		return nil, err
	}
	c.numbered++
	t := newTransfer(now, &c.shared, c.numbered, ticket)
	if pin != (index.Digest{}) {
		t.index.Pin(pin, pages.ErrWrongEnd)
	}
	c.transfers, c.tickAt = append(c.transfers, t), min(c.tickAt, now+tickEvery)
	return t, nil
}

// Recall takes up a transfer from the SavedRun of a Publish job that an earlier process
// did not see through. It needs no sender if all of it is still on disk.
func (c *Core) Recall(now time.Duration, data []byte) error {
	now = c.shared.clock.Read(now)
	saved, err := parseSavedRun(data)
	if err != nil {
		return err
	}
	offer, err := c.shared.config.Verify(saved.signed, saved.id)
	if err != nil {
		return err
	}
	if offer.Stream || c.routes.find(saved.id) != nil {
		return errors.New("it is a stream, or is known already")
	}
	offer.Ended, offer.End = true, saved.end
	if route := c.admit(now, saved.id, &offer, Peer{Addr: saved.sender}); route != nil {
		route.run.signed, route.run.recalled = saved.signed, true
		route.run.session.HeardAt = now - minLive // it gets no report until it is really heard
	}
	return nil
}

// refuse says, once, why a sender is not being listened to.
func (c *Core) refuse(now time.Duration, cause string) {
	if c.refusals.add(now, cause) {
		c.shared.notice("%s", cause)
	}
}
