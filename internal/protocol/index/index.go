// Package index describes a transfer's content: the listing of its files, how
// they are cut into blocks, a record for each block, and the end digest over it all.
//
// The index travels in pages. A transfer of files has its listing pages first,
// then one record page for each RecordsPerPage blocks. A stream has no listing,
// and one record page for each block. Everything here is part of the wire format.
package index

import (
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strings"

	"lukechampine.com/blake3"
)

// BlockSize is the most bytes that a block holds.
const BlockSize = 1 << 20

// Limits on what an index may describe. They stand far above real use, and are
// checked before anything is allocated.
const (
	MaxEntries = 10_000_000
	MaxBytes   = 16 << 40
	MaxBlocks  = 1 << 25 // MaxBytes in full blocks, and a short block for each entry
	MaxPath    = 4095    // bytes in a path or a link's target
	MaxName    = 255     // bytes in one element of a path

	MaxListingPages = 1 << 14
	MaxPageSize     = 1 << 20
)

// A Digest is a BLAKE3-256 hash.
type Digest [32]byte

// Sum returns the digest of a block or a page.
func Sum(data []byte) (d Digest) {
	// The library would spread a longer write over all cores. That costs a wake-up of each, and
	// keeps them from the socket, while the callers already hash several blocks at once.
	const piece = 64 << 10
	if len(data) <= piece {
		return blake3.Sum256(data)
	}
	h := blake3.New(len(d), nil)
	for part := range slices.Chunk(data, piece) {
		_, _ = h.Write(part) // it never fails
	}
	h.Sum(d[:0])
	return d
}

func (d Digest) String() string { return hex.EncodeToString(d[:]) }

// minDigestDigits is the shortest prefix of a digest that is safe to pin content with.
const minDigestDigits = 32

// LooksLikeDigest reports whether s is 32 or more hex digits, in either case. Where a user
// may give a name or a digest, such a string is taken for a digest or the start of one.
func LooksLikeDigest(s string) bool {
	return len(s) >= minDigestDigits && strings.Trim(s, "0123456789abcdefABCDEF") == ""
}

// ListingDigest identifies a listing by the digests of its pages, in order.
func ListingDigest(pages []Digest) Digest {
	return sumDigests([]byte("downpour listing"), pages)
}

// End is the index's last record. Its digest identifies the whole content.
type End struct {
	Blocks uint32
	Bytes  int64
	Digest Digest
}

// NewEnd closes an index. id is the listing's digest, or a stream's random id.
func NewEnd(id Digest, blocks uint32, bytes int64, recordPages []Digest) End {
	head := append([]byte("downpour end"), id[:]...)
	head = binary.BigEndian.AppendUint32(head, blocks)
	head = binary.BigEndian.AppendUint64(head, uint64(bytes))
	return End{Blocks: blocks, Bytes: bytes, Digest: sumDigests(head, recordPages)}
}

func sumDigests(head []byte, digests []Digest) Digest {
	h := blake3.New(len(Digest{}), nil)
	_, _ = h.Write(head) // a hash never fails
	for i := range digests {
		_, _ = h.Write(digests[i][:])
	}
	return Digest(h.Sum(nil))
}
