package recvcore

import (
	"encoding/binary"
	"net/netip"

	"downpour/internal/base/field"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// A savedRun is stored before a transfer is published. With it, a subscriber that was
// killed meanwhile finishes at its next start, and so runs its hook, without a sender.
type savedRun struct {
	id     uint64
	signed wire.SignedOffer
	end    index.Digest
	sender netip.AddrPort
}

func (s savedRun) append(b []byte) []byte {
	b = append(binary.BigEndian.AppendUint64(b, s.id), s.end[:]...)
	b = field.AppendPrefixed(field.AppendPrefixed(b, s.signed.Encoded), s.signed.Signature)
	address, _ := s.sender.MarshalBinary() // it never fails
	return field.AppendPrefixed(b, address)
}

func parseSavedRun(data []byte) (s savedRun, err error) {
	in := field.NewReader(data)
	s.id = in.Uint(8)
	copy(s.end[:], in.Bytes(len(s.end)))
	s.signed = wire.SignedOffer{Encoded: in.Prefixed(len(data)), Signature: in.Prefixed(len(data))}
	if s.sender.UnmarshalBinary(in.Prefixed(len(data))) != nil {
		in.Fail()
	}
	return s, in.Err()
}
