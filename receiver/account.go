package receiver

import (
	"bytes"
	"slices"
	"time"
)

// An account is what a transfer tells the caller about itself.
type account struct {
	since     time.Duration
	received  int64
	resumedAt int64 // the bytes that an earlier try had reached
	paths     []string
	repeat    bool

	indexSize, reports Compression
	// fedAt is when it last got a symbol or had work to do, and explainedAt when it last said why not.
	fedAt, explainedAt time.Duration
	explained          wait
	workedAt           time.Duration // when a worker last took one of its blocks
	reviewedAt         time.Duration // when its own goroutine was last free of the disk
	finished           *Finished
}

// newest returns the run that was heard last, or nil if all have been forgotten.
func (t *transfer) newest() *run {
	at := t.heardAt()
	if i := slices.IndexFunc(t.runs, func(n *run) bool { return n.HeardAt == at }); i >= 0 {
		return t.runs[i]
	}
	return nil
}

func (t *transfer) describe() Transfer {
	o := &t.offer
	d := Transfer{Name: o.Name, ID: o.ID.String(), Files: o.Entries, Bytes: o.Bytes, Sender: t.sender.Addr}
	if n := t.newest(); o.Stream && n != nil && n.Offer.Ended {
		d.Bytes = n.Offer.Bytes
	} else if o.Stream {
		d.Bytes = -1
	}
	return d
}

// done returns the bytes that are here. While an earlier try's are being checked, they count.
func (t *transfer) done() int64 {
	if t.offer.Stream {
		return t.written
	}
	done := t.written + t.holdings.Blocks.Partial()*int64(t.symbolSize)
	if t.holdings.Checking > 0 {
		done = max(done, t.resumedAt)
	}
	return min(done, t.offer.Bytes)
}

func (t *transfer) loss() float64 {
	if n := t.newest(); n != nil {
		return n.Loss()
	}
	return 0
}

func (t *transfer) progress(now time.Duration) Progress {
	p := Progress{
		Transfer: t.describe(), Phase: Receiving, Done: t.done(), Received: t.received, Loss: t.loss(),
		Rejected: t.rejected, Dropped: t.dropped,
	}
	switch {
	case t.stage == publishing:
		p.Phase = Publishing
	case t.holdings.Checking > 0 && len(t.partial) == 0:
		p.Phase = Checking
	case !t.live(now) && t.idle():
		p.Phase = Waiting
	}
	return p
}

func (t *transfer) summary(now time.Duration) Summary {
	p := t.progress(now)
	s := Summary{
		Transfer: p.Transfer, Paths: t.paths, Signer: bytes.Clone(t.signer()), Repeat: t.repeat, Duration: now - t.since,
		Done: p.Done, Received: p.Received, Loss: p.Loss, Rejected: p.Rejected, Dropped: p.Dropped,
		Index: t.indexSize, Reports: t.reports,
	}
	if t.outcome == nil {
		s.Digest = t.end.Digest.String()
	}
	for _, n := range t.runs {
		s.Reports.Raw += n.ReportsRaw
		s.Reports.Compressed += n.ReportsCompressed
	}
	return s
}
