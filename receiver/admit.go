package receiver

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"downpour/internal/base/field"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
)

const (
	// Limits on what is followed at once.
	maxTransfers       = 64
	maxRunsPerTransfer = 8
	maxIgnored         = 4096

	// preferFor is how long after its start Receive waits for an unfinished transfer before it takes another.
	preferFor = 1500 * time.Millisecond
	// ignoreFor is how long a run that is over stays so after it was last heard,
	// and how long after a failure a subscriber tries a run again.
	ignoreFor = 30 * time.Second
	// Options.Only may be the start of a digest from minOnlyDigits on, and is nothing else from pinDigits on.
	minOnlyDigits = 8
	pinDigits     = 32
)

// An ignoredRun is one that was dealt with.
type ignoredRun struct {
	until time.Duration
	// forGood keeps it ignored for as long as it goes on.
	forGood bool
}

func (r *receiver) ignore(now time.Duration, id uint64, forGood bool) {
	for other := range r.ignored {
		if len(r.ignored) < maxIgnored {
			break
		}
		delete(r.ignored, other)
	}
	r.ignored[id] = ignoredRun{now + ignoreFor, forGood}
}

func (r *receiver) expireIgnored(now time.Duration) {
	for id, ignored := range r.ignored {
		if now > ignored.until {
			delete(r.ignored, id)
		}
	}
}

// takeAnnouncement follows a run, or starts to if n is nil.
func (l *listener) takeAnnouncement(now time.Duration, n *run, p *packet) {
	if ignored, ok := l.ignored[p.Speaker]; ok {
		if ignored.forGood {
			l.ignore(now, p.Speaker, true)
		}
		return
	}
	a := &l.announcement
	offer, err := l.readOffer(n, p)
	if err != nil {
		if l.rejected++; !errors.Is(err, field.ErrMalformed) {
			l.doubt(err.Error())
		}
		return
	}
	if n == nil && !a.Closed {
		n = l.admit(now, p, &offer)
	}
	if n == nil || !l.heard(now, n, p) {
		return
	}
	n.acknowledged = n.acknowledged || slices.ContainsFunc(a.Acks, func(ack wire.Ack) bool { return ack.Speaker == n.speaker })
	wasEnded, wasClosed := n.Offer.Ended, n.Status.Closed
	if !n.Announced(now, p.Seq, &offer, a) {
		return
	}
	n.peer = p.From
	if !bytes.Equal(n.signed.Encoded, a.Offer.Encoded) {
		n.signed = wire.SignedOffer{Encoded: bytes.Clone(a.Offer.Encoded), Signature: bytes.Clone(a.Offer.Signature)}
	}
	t := n.transfer
	t.useSymbolSize(now, n)
	if offer.Ended && !wasEnded {
		t.vouchByEnd(now, n)
	}
	if offer.Ended != wasEnded || a.Closed != wasClosed || t.stage == over {
		t.wake.Raise()
	}
}

// readOffer parses an announcement, and returns its offer if that can be believed.
func (l *listener) readOffer(n *run, p *packet) (wire.Offer, error) {
	a := &l.announcement
	if err := a.Parse(p.body); err != nil {
		return wire.Offer{}, err
	}
	if n != nil && bytes.Equal(n.signed.Encoded, a.Offer.Encoded) && bytes.Equal(n.signed.Signature, a.Offer.Signature) {
		return n.Offer, nil
	}
	offer, err := a.Offer.Parse()
	signer := ed25519.PublicKey(offer.Signer[:])
	switch {
	case err != nil:
	case n != nil && !offer.Continues(&n.Offer):
		err = field.ErrMalformed
	case len(l.Trust) == 0:
	case !offer.Signed:
		err = errors.New("a sender is heard that does not sign, and only trusted signers are taken")
	case !slices.ContainsFunc(l.Trust, func(k ed25519.PublicKey) bool { return k.Equal(signer) }):
		err = fmt.Errorf("a sender is heard whose signer is not trusted: %s", seal.PublicLine(signer))
	case !a.Offer.Verify(signer, p.Speaker):
		err = errors.New("a sender is heard that names a trusted signer, but its signature is wrong")
	}
	return offer, err
}

// admit starts following a run, and its transfer if that is new. It returns nil for one that is not for us, or not now.
func (r *receiver) admit(now time.Duration, p *packet, offer *wire.Offer) *run {
	if r.ctx.Err() != nil || r.result != nil {
		return nil
	}
	if !r.chosen(offer) {
		if offer.Ended || offer.Stream || !r.pinned() {
			r.doubt(fmt.Sprintf("a transfer of %q is heard, but only %q is taken", offer.Name, r.Only))
		} else {
			r.doubt(fmt.Sprintf("a transfer of %q is heard, whose digest is not known until its sender has read all of it", offer.Name))
		}
		return nil
	}
	t := r.transferOf(offer)
	if t == nil {
		if t = r.startTransfer(now, offer); t == nil {
			return nil
		}
	} else if !t.sameContent(offer) || !t.sameStanding(offer) || !t.roomForRun(now) {
		return nil
	}
	speaker := wire.NewSpeaker()
	n := &run{id: p.Speaker, transfer: t, peer: p.From, speaker: speaker, sealer: seal.NewSealer(r.Key, speaker)}
	n.Session = recvcore.NewSession(speaker, *offer, &t.holdings, t.pageSymbols)
	n.HeardAt = now
	r.runs[n.id], t.runs, t.sender = n, append(t.runs, n), p.From
	t.welcome(now, n)
	return n
}

// chosen reports whether Options.Only lets a transfer in.
func (r *receiver) chosen(o *wire.Offer) bool {
	if r.Only == "" || r.chosenByEnd(o) {
		return true
	}
	// A name and a stream's id are the sender's to choose, so they cannot stand in for a digest.
	pinned := r.pinned()
	return !pinned && r.Only == o.Name || (!pinned || !o.Stream) && r.onlyStarts(o.ID)
}

func (r *receiver) pinned() bool {
	return len(r.Only) >= pinDigits && strings.Trim(strings.ToLower(r.Only), "0123456789abcdef") == ""
}

func (r *receiver) chosenByEnd(o *wire.Offer) bool { return o.Ended && r.onlyStarts(o.End) }

func (r *receiver) onlyStarts(d index.Digest) bool {
	return len(r.Only) >= minOnlyDigits && strings.HasPrefix(d.String(), strings.ToLower(r.Only))
}

// transferOf returns the transfer that a further run of offer would add to. A
// subscriber checks its files anew for a sender that comes after it has finished.
func (r *receiver) transferOf(offer *wire.Offer) *transfer {
	for _, t := range r.transfers {
		if t.offer.ID == offer.ID && t.ctx.Err() == nil && (t.stage != over || !r.subscribe) {
			return t
		}
	}
	return nil
}

// startTransfer takes up new content. It follows an earlier transfer of the same
// name, which gives way once its sender is gone.
func (r *receiver) startTransfer(now time.Duration, offer *wire.Offer) *transfer {
	preferred := slices.Contains(r.unfinished, offer.ID.String())
	var earlier *transfer
	for _, t := range r.transfers {
		switch {
		case !r.subscribe && preferred && t.stage == held && now < t.holdUntil:
			t.cancel(errPassedOver)
		case r.subscribe && t.offer.Name == offer.Name, !r.subscribe && t.givesWayTo(now, offer):
			earlier = t
		case !r.subscribe && t.ctx.Err() == nil:
			r.doubt(fmt.Sprintf("a transfer of %q is heard, and ignored because %q is being received", offer.Name, t.offer.Name))
			return nil
		}
	}
	if len(r.transfers) >= maxTransfers {
		if i := slices.IndexFunc(r.transfers, func(t *transfer) bool { return !t.live(now) && t.idle() }); i >= 0 {
			r.transfers[i].cancel(errCrowdedOut)
		}
		return nil
	}
	t := r.newTransfer(now, offer)
	if len(r.unfinished) > 0 && !preferred {
		t.holdUntil = preferFor
	}
	if earlier != nil {
		earlier.follower = t
		earlier.wake.Raise()
		t.earlier = earlier.gone
	}
	r.transfers, r.tickAt = append(r.transfers, t), min(r.tickAt, now+progressEvery)
	r.wake.Raise()
	r.lives.Go(t.life)
	return t
}

// givesWayTo reports whether Receive may take other content in place of t: a new
// version of it, or anything if its sender went away before it had brought a byte.
func (t *transfer) givesWayTo(now time.Duration, o *wire.Offer) bool {
	return !t.ordered && t.stage != over && (o.Name == t.offer.Name || !t.live(now) && t.done() == 0)
}

// sameContent reports whether another run's offer agrees with the transfer's. A stream has only one run.
func (t *transfer) sameContent(o *wire.Offer) bool {
	own := &t.offer
	return !o.Stream && !own.Stream && o.Name == own.Name && o.Several == own.Several && o.Entries == own.Entries &&
		o.Bytes == own.Bytes && o.Blocks == own.Blocks && o.ListingPages == own.ListingPages
}

// sameStanding reports whether another run may use the rights that the transfer got
// for its first. One that is older or has another signer may, only if it has the very same bytes.
func (t *transfer) sameStanding(o *wire.Offer) bool {
	own := &t.offer
	older := t.subscribe && t.authenticated() && o.Start < own.Start
	otherSigner := len(t.Trust) > 0 && o.Signer != own.Signer
	return !older && !otherSigner || o.Ended && own.Ended && o.End == own.End
}

// roomForRun forgets a run that is gone, if there are too many to take another.
func (t *transfer) roomForRun(now time.Duration) bool {
	if len(t.runs) < maxRunsPerTransfer {
		return true
	}
	gone := slices.MinFunc(t.runs, func(a, b *run) int { return cmp.Compare(a.HeardAt, b.HeardAt) })
	if gone.Status.Closed || now-gone.HeardAt > minLive/2 {
		t.forget(gone)
	}
	return len(t.runs) < maxRunsPerTransfer
}

// forget stops following a run.
func (t *transfer) forget(n *run) {
	t.reports.Raw += n.ReportsRaw
	t.reports.Compressed += n.ReportsCompressed
	t.runs = slices.DeleteFunc(t.runs, func(other *run) bool { return other == n })
	delete(t.receiver.runs, n.id)
	n.transfer = nil
}

// outranked reports whether a later run than n is live. Where two runs disagree, that one counts.
func (t *transfer) outranked(now time.Duration, n *run) bool {
	return slices.ContainsFunc(t.runs, func(other *run) bool { return other.Offer.Start > n.Offer.Start && other.live(now) })
}
