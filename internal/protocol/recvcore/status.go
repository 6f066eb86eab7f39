package recvcore

import "time"

// done returns the bytes that are here. While an earlier try's are being checked, they count.
func (t *transfer) done() int64 {
	o := t.offer()
	if o.Stream {
		return t.blocks.Written()
	}
	done := t.blocks.Done()
	if t.blocks.Holdings.Checking > 0 {
		done = max(done, t.totals.kept)
	}
	return min(done, o.Bytes)
}

func (t *transfer) phase(now time.Duration) Phase {
	switch {
	case t.stage == publishing:
		return Publishing
	case t.ticket.Waiting():
		return Waiting
	case t.search.running:
		return Searching
	case t.blocks.Holdings.Checking > 0 && !t.blocks.HasSymbols():
		return Checking
	case !t.runs.live(now) && t.idle():
		return Waiting
	}
	return Receiving
}

// duration returns how long the transfer has taken on the host's clock.
func (t *transfer) duration(now time.Duration) time.Duration {
	return now - t.totals.since + t.shared.clock.Frozen() - t.totals.frozenBefore
}

func (t *transfer) status(now time.Duration) Status {
	o, totals := t.offer(), &t.totals
	s := Status{
		Name: o.Name, ID: o.ID, Files: o.Entries, Bytes: o.Bytes, Sender: totals.sender.Addr, Signer: t.signer(),
		Partial: o.Partial, Paths: t.setup.names,
		Phase: t.phase(now), Kept: totals.kept, Done: t.done(), Received: totals.received, Duration: t.duration(now),
		Reused: t.blocks.Reused(), Searched: t.search.worked, ToSearch: t.search.worked + t.search.left,
		Counts: t.shared.counts, Reports: totals.reports,
		Index: Compression{t.index.RawSize + totals.listingSize, t.index.CompressedSize},
	}
	if o.Stream && !o.Ended {
		s.Bytes = -1
	}
	if n := t.runs.lastHeard(); n != nil {
		s.Loss = n.session.Loss()
	}
	for _, n := range t.runs {
		s.Reports.Raw += n.session.ReportsRaw
		s.Reports.Compressed += n.session.ReportsCompressed
	}
	if t.stage >= publishing && t.outcome.err == nil {
		s.Digest, s.Repeat = t.outcome.end.Digest, t.outcome.repeat
	}
	return s
}
