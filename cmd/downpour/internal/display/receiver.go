package display

import (
	"context"
	"errors"
	"fmt"

	"downpour/internal/base/units"
	"downpour/receiver"
)

// A Receiver shows one receiver's events.
type Receiver struct {
	Console *Console
	// From is the server that it pulls from, if any.
	From string
	// Subscribed says that it outlives a failed transfer. Otherwise the failure
	// is the caller's to print.
	Subscribed bool
}

// Event shows one event.
func (r Receiver) Event(event receiver.Event) {
	c := r.Console
	switch e := event.(type) {
	case receiver.Listening:
		if r.From != "" {
			c.Printf("pulling from %s%s", r.From, onInterfaces(e.Interfaces))
		} else {
			c.Printf("listening at %s%s", e.Address, onInterfaces(e.Interfaces))
		}
	case receiver.Started:
		if what := describe(e.Name, e.Files, e.Bytes); e.Kept > 0 {
			c.Printf("resuming %s from %s, with %s kept", what, e.Sender, units.Size(e.Kept))
		} else {
			c.Printf("receiving %s from %s", what, e.Sender)
		}
	case receiver.Progress:
		r.progress(e)
	case receiver.Finished:
		r.finished(e)
	case receiver.Notice:
		c.Notice(e.Message, e.Detail)
	}
}

func (r Receiver) progress(e receiver.Progress) {
	if e.ID == "" {
		r.Console.HideAll()
		return
	}
	status := Status{Phase: string(e.Phase), Name: e.Name, Done: e.Done, Total: e.Bytes}
	switch e.Phase {
	case receiver.Waiting:
		status.Phase, status.Idle = "waiting for the sender of", true
	case receiver.Searching:
		status.Phase, status.Done, status.Total = "searching old files for", e.Searched, e.ToSearch
	case receiver.Checking:
		status.Wire, status.Checking = e.Received, true
	case receiver.Receiving:
		status.Wire, status.Detail = e.Received, "loss "+units.Percent(e.Loss)
		if e.Dropped > 0 {
			status.Detail += fmt.Sprintf(", %d dropped by this host", e.Dropped)
		}
		if e.Reused > 0 {
			status.Detail += ", " + units.Size(e.Reused) + " was here already"
		}
	}
	r.Console.Show(e.ID, status)
}

func (r Receiver) finished(e receiver.Finished) {
	c := r.Console
	c.Hide(e.ID)
	c.compression("index", e.Index.Raw, e.Index.Compressed)
	c.compression("reports", e.Reports.Raw, e.Reports.Compressed)
	c.Detailf("heard %s, loss %s, %d packets rejected, %d dropped by this host",
		units.Size(e.Received), units.Percent(e.Loss), e.Rejected, e.Dropped)
	if e.Digest != "" {
		c.Detailf("digest %s", e.Digest)
	}
	switch what := describe(e.Name, e.Files, e.Bytes); {
	case e.Err == nil && e.Repeat:
		c.Printf("%s is already here", what)
	case e.Err == nil:
		r.savings(e.Summary)
		c.Successf("received and verified %s in %s", what, units.Duration(e.Duration))
	case r.Subscribed && errors.Is(e.Err, receiver.ErrLeftOut):
		c.Errorf("could not receive all of %s from %s, so it does not count as delivered: %v", what, e.Sender, e.Err)
	case r.Subscribed && !errors.Is(e.Err, context.Canceled):
		c.Errorf("could not receive %s from %s: %v", what, e.Sender, e.Err)
	}
}

// savings says what compression and old files have saved, if anything.
func (r Receiver) savings(s receiver.Summary) {
	if s.Reused > 0 {
		r.Console.Printf("here already: %s", units.Size(s.Reused))
	}
	if s.Reused > 0 || s.Received < s.Bytes {
		r.Console.Printf("on the wire: %s", wireSize(s.Received, s.Bytes))
	}
}
