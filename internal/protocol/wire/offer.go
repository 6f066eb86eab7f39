package wire

import (
	"crypto/ed25519"
	"encoding/binary"

	"downpour/internal/base/field"
	"downpour/internal/protocol/index"
)

// The types of an offer's extensions. A receiver that does not know extensionSettling takes
// the listing as it is. One that does not know extensionCompressed refuses the offer.
const (
	extensionSettling   = 2
	extensionCompressed = 3
)

// An Offer is the part of an announcement that describes the transfer, and that a
// signer signs. Within a run, only SymbolSize, the end and a stream's size change.
type Offer struct {
	// ID is the listing's digest, or a stream's random id.
	ID index.Digest
	// End is the end record's digest, if Ended.
	End index.Digest
	// Signer is a public key, if Signed.
	Signer [ed25519.PublicKeySize]byte
	// Name is the first top-level name. Several says that there are more.
	Name string
	// Start is when the run began, in nanoseconds since 1970.
	Start int64
	// Bytes and Blocks are the content's size, or for a stream its size so far. Zeros is how many of
	// the bytes the sender expects to be holes.
	Bytes, Zeros int64
	Blocks       uint32
	ListingPages uint32
	Entries      int
	SymbolSize   int

	OneWay, Loop, Stream, Several, Ended, Signed bool
	// Partial says that the sender left out files that it could not read.
	Partial bool
	// Settling says that some files are held back while they are written, and that a listing with them will follow.
	Settling bool
	// Compressed says that a one-way run sends compressed blocks. A two-way run negotiates that instead.
	Compressed bool
}

// recordsPerPage returns how many blocks one record page describes.
func (o *Offer) recordsPerPage() uint32 {
	if o.Stream {
		return 1
	}
	return index.RecordsPerPage
}

// BlockLimit returns a number above that of any block, also one that a stream has yet to make.
func (o *Offer) BlockLimit() uint32 {
	if o.Stream && !o.Ended {
		return index.MaxBlocks
	}
	return o.Blocks
}

// PageLimit is BlockLimit for pages.
func (o *Offer) PageLimit() uint32 { return o.PagesBefore(o.BlockLimit()) }

// PagesBefore returns how many pages it takes to decode the blocks below block.
func (o *Offer) PagesBefore(block uint32) uint32 {
	return o.PageOf(block + o.recordsPerPage() - 1)
}

// PageOf returns the page that holds a block's record.
func (o *Offer) PageOf(block uint32) uint32 { return o.ListingPages + block/o.recordsPerPage() }

// BlocksOf returns the blocks [first, end) that a page describes; none for a listing page.
func (o *Offer) BlocksOf(page uint32) (first, end uint32) {
	if page < o.ListingPages {
		return 0, 0
	}
	first = (page - o.ListingPages) * o.recordsPerPage()
	return first, min(first+o.recordsPerPage(), o.BlockLimit())
}

// Continues reports whether o may follow earlier in one run.
func (o Offer) Continues(earlier *Offer) bool {
	o.SymbolSize = earlier.SymbolSize
	if !earlier.Ended {
		o.Ended, o.End = false, index.Digest{}
		if o.Stream && o.Blocks >= earlier.Blocks {
			o.Blocks, o.Bytes = earlier.Blocks, earlier.Bytes
		}
	}
	return o == *earlier
}

// A SignedOffer is an Offer as it travels.
type SignedOffer struct {
	Encoded   []byte
	Signature []byte // empty if the offer is not signed
}

func (s SignedOffer) message(run uint64) []byte {
	return append(binary.BigEndian.AppendUint64([]byte("downpour offer"), run), s.Encoded...)
}

// Verify reports whether signer signed the offer for this run.
func (s SignedOffer) Verify(signer ed25519.PublicKey, run uint64) bool {
	return ed25519.Verify(signer, s.message(run), s.Signature)
}

// Sign encodes the offer for a run. The key is needed if the offer is Signed.
func (o *Offer) Sign(key ed25519.PrivateKey, run uint64) SignedOffer {
	b := []byte{packFlags(o.OneWay, o.Loop, o.Stream, o.Several, o.Ended, o.Signed, o.Partial)}
	b = append(b, o.ID[:]...)
	b = binary.BigEndian.AppendUint64(b, uint64(o.Start))
	b = appendUvarints(b, uint64(o.SymbolSize), uint64(o.Entries), uint64(o.ListingPages),
		uint64(o.Blocks), uint64(o.Bytes), uint64(o.Zeros))
	b = field.AppendPrefixed(b, o.Name)
	if o.Ended {
		b = append(b, o.End[:]...)
	}
	if o.Signed {
		b = append(b, o.Signer[:]...)
	}
	if o.Settling {
		b = field.AppendExtension(b, extensionSettling, nil)
	}
	if o.Compressed {
		b = field.AppendExtension(b, extensionCompressed, nil)
	}
	s := SignedOffer{Encoded: b}
	if o.Signed {
		s.Signature = ed25519.Sign(key, s.message(run))
	}
	return s
}

// Parse decodes the offer and checks it against the limits. It does not verify the signature.
func (s SignedOffer) Parse() (Offer, error) {
	var o Offer
	in := field.NewReader(s.Encoded)
	readFlags(&in, &o.OneWay, &o.Loop, &o.Stream, &o.Several, &o.Ended, &o.Signed, &o.Partial)
	copy(o.ID[:], in.Bytes(len(o.ID)))
	o.Start = int64(in.Uint(8))
	o.SymbolSize = int(in.Uvarint(MaxSymbolSize))
	o.Entries = int(in.Uvarint(index.MaxEntries))
	o.ListingPages = uint32(in.Uvarint(index.MaxListingPages))
	o.Blocks = uint32(in.Uvarint(index.MaxBlocks))
	o.Bytes = int64(in.Uvarint(min(index.MaxBytes, uint64(o.Blocks)*index.BlockSize)))
	o.Zeros = int64(in.Uvarint(uint64(o.Bytes)))
	o.Name = string(in.Prefixed(index.MaxName))
	if o.Ended {
		copy(o.End[:], in.Bytes(len(o.End)))
	}
	if o.Signed {
		copy(o.Signer[:], in.Bytes(len(o.Signer)))
	}
	if err := field.ReadExtensions(in.Rest(), o.takeExtension); err != nil {
		return Offer{}, err
	}
	if o.SymbolSize < MinSymbolSize || o.Entries == 0 || o.Stream != (o.ListingPages == 0) ||
		index.Validate([]index.Entry{{Path: o.Name}}) != nil {
		in.Fail()
	}
	return o, in.Err()
}

func (o *Offer) takeExtension(kind uint32, _ []byte) (known bool) {
	o.Settling = o.Settling || kind == extensionSettling
	o.Compressed = o.Compressed || kind == extensionCompressed
	return kind == extensionSettling || kind == extensionCompressed
}
