// Package wire holds the packet formats, one file for each kind, with append and
// parse side by side. docs/design/wire.md is their specification.
//
// A packet is a Header, a body, and a trailer that package seal adds. What a
// parser returns aliases its input unless it is a string.
package wire

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"

	"downpour/internal/base/field"
)

// Version is the format that this release speaks.
const Version = 1

// HeaderSize is the length of every packet's header.
const HeaderSize = 16

// CounterAt is where a packet has the low 16 bits of its sequence number.
const CounterAt = HeaderSize - 2

const (
	magic     = 0xD0 // the first byte's high half; the low half is the version
	sealedBit = 0x80
)

// Kind says what a packet's body is.
type Kind uint8

// The kinds of packet. Unknown ones are ignored.
const (
	KindAnnouncement Kind = 1 + iota // sender: what is on offer, and acknowledgements
	KindPage                         // sender: a symbol of an index page
	KindBlock                        // sender: a symbol of a block
	KindReport                       // receiver: its feedback and its needs
	KindRequest                      // receiver: asks a serving sender for a run
	KindProbe                        // doctor: asks for an echo
	KindEcho                         // answers a probe
	KindForm                         // sender: a symbol of a block in another form than plain
)

// RequestSize is the length of a request's body, which is all padding. The padding keeps the answer
// under three times the request's size, so that a sender cannot be used to amplify traffic to a forged
// address.
const RequestSize = 400

// A Header starts every packet, in the clear.
type Header struct {
	Kind Kind
	// Sealed says that the body is encrypted under a group key.
	Sealed bool
	// Speaker is the random id of one process talking to one destination. A
	// sender's speaker id is its run's id.
	Speaker uint64
	// Seq counts the speaker's packets from 0. Its 48 bits last nine years at a
	// million packets a second.
	Seq uint64
}

// NewSpeaker returns a fresh speaker id.
func NewSpeaker() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // it never fails
	return binary.BigEndian.Uint64(b[:])
}

// MaxSeq is the highest sequence number. A speaker stops sending when it gets there, because a number
// is also a nonce and must not repeat.
const MaxSeq = 1<<48 - 1

// ErrForeign is returned for a packet that is not Downpour's.
var ErrForeign = errors.New("not a Downpour packet")

// A VersionError is returned for a packet of another format version.
type VersionError uint8

func (e VersionError) Error() string {
	return fmt.Sprintf("packets of format version %d are arriving, and this release speaks version %d", uint8(e), Version)
}

// Append appends the header to b.
func (h Header) Append(b []byte) []byte {
	kind := byte(h.Kind)
	if h.Sealed {
		kind |= sealedBit
	}
	b = binary.BigEndian.AppendUint64(append(b, magic|Version, kind), h.Speaker)
	return field.AppendUint(b, h.Seq, 6)
}

// ParseHeader reads the start of a packet.
func ParseHeader(packet []byte) (Header, error) {
	if len(packet) < HeaderSize || packet[0]&0xF0 != magic {
		return Header{}, ErrForeign
	}
	if version := packet[0] &^ magic; version != Version {
		return Header{}, VersionError(version)
	}
	return Header{
		Kind:    Kind(packet[1] &^ sealedBit),
		Sealed:  packet[1]&sealedBit != 0,
		Speaker: binary.BigEndian.Uint64(packet[2:]),
		Seq:     binary.BigEndian.Uint64(packet[8:]) & MaxSeq,
	}, nil
}

// packFlags makes a byte of flags, the first in the lowest bit.
func packFlags(flags ...bool) (b byte) {
	for i, set := range flags {
		if set {
			b |= 1 << i
		}
	}
	return b
}

// readFlags undoes packFlags. Bits beyond those asked for are ignored.
func readFlags(in *field.Reader, flags ...*bool) {
	b := in.Uint(1)
	for i, flag := range flags {
		*flag = b>>i&1 != 0
	}
}

func appendUvarints(b []byte, values ...uint64) []byte {
	for _, v := range values {
		b = binary.AppendUvarint(b, v)
	}
	return b
}
