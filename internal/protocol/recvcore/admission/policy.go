// Package admission is the part of the receiver's core that decides which transfers
// run, and in what order.
//
// A [Policy] judges an offer and a listing by the receiver's options. A [Queue] gives
// transfers their turns, and leases on the names that they write. A [History] refuses
// older content and runs that were applied already. It never says that content is
// here: only the disk can. [Ignored] remembers the runs that were dealt with.
package admission

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"strings"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
)

// minOnlyDigits is the shortest start of an id or a digest that chooses a transfer.
const minOnlyDigits = 8

// A Policy is what a receiver was told to accept.
type Policy struct {
	// Subscribe takes any number of transfers. Otherwise one is taken, and Pipe says that it goes to a pipe.
	Subscribe, Pipe bool
	// Device says that all transfers write to one device in place, whatever their names.
	Device bool
	// Only is the name of the one transfer to take, or the start of its id or its digest.
	Only string
	// MaxSize bounds the disk space of a transfer, if it is not 0.
	MaxSize int64
	// Key is the group key. Trust lists the signers, one of whom must have signed.
	Key   []byte
	Trust []ed25519.PublicKey
}

// Authenticated reports whether what a sender says of its start time can be believed.
func (p *Policy) Authenticated() bool { return p.Key != nil || len(p.Trust) > 0 }

// Signer returns the key that signed an offer, or nil if signers are not checked.
func (p *Policy) Signer(o *wire.Offer) []byte {
	if len(p.Trust) == 0 {
		return nil
	}
	return slices.Clone(o.Signer[:])
}

// Verify parses a run's offer, and checks its signature if signers are checked.
func (p *Policy) Verify(signed wire.SignedOffer, run uint64) (wire.Offer, error) {
	offer, err := signed.Parse()
	signer := ed25519.PublicKey(offer.Signer[:])
	switch {
	case err != nil || len(p.Trust) == 0:
	case !offer.Signed:
		err = errors.New("a sender is heard that does not sign, and only trusted signers are taken")
	case !slices.ContainsFunc(p.Trust, func(k ed25519.PublicKey) bool { return k.Equal(signer) }):
		err = fmt.Errorf("a sender is heard whose signer is not trusted: %s", seal.PublicLine(signer))
	case !signed.Verify(signer, run):
		err = errors.New("a sender is heard that names a trusted signer, but its signature is wrong")
	}
	return offer, err
}

// Choose returns an error if Only passes an offer over. If it was chosen for its
// digest, that is so far only the sender's claim: Choose returns it as the pin, which
// the index must prove before any byte is written. Otherwise the pin is zero.
func (p *Policy) Choose(o *wire.Offer) (pin index.Digest, err error) {
	// A name and a stream's id are the sender's to choose, so they cannot stand in for a digest.
	wantsDigest := index.LooksLikeDigest(p.Only)
	switch {
	case p.Only == "", !wantsDigest && p.Only == o.Name, (!wantsDigest || !o.Stream) && p.onlyStarts(o.ID):
		return pin, nil
	case o.Ended && p.onlyStarts(o.End):
		return o.End, nil
	case wantsDigest && !o.Ended && !o.Stream:
		return pin, fmt.Errorf("a transfer of %q is heard, whose digest is not known until its sender has read all of it", o.Name)
	default:
		return pin, fmt.Errorf("a transfer of %q is heard, but only %q is taken", o.Name, p.Only)
	}
}

// waitsToSettle reports whether a chosen offer is passed over for the listing that will follow it.
// One that was chosen by its id or its digest is not, since the next will have another.
func (p *Policy) waitsToSettle(o *wire.Offer) bool {
	return o.Settling && !p.Subscribe && (p.Only == "" || p.Only == o.Name)
}

func (p *Policy) onlyStarts(d index.Digest) bool {
	return len(p.Only) >= minOnlyDigits && strings.HasPrefix(d.String(), strings.ToLower(p.Only))
}
