// Package seal protects packets, and defines the text form of keys.
//
// A packet is a header, a body and a trailer. Without a key the trailer is a
// CRC-32C, which stops accidents. With a group key the body is encrypted and the
// trailer authenticates it and the header. docs/design/keys-format.md has the details.
package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"sync"
	"sync/atomic"

	"downpour/internal/base/crc32c"
)

const (
	// HeaderSize is the length of the part of a packet that stays in the clear.
	HeaderSize = 16
	// KeySize is the length of a group key.
	KeySize = 32
)

// These are part of the format.
const (
	checksumSize = 4
	tagSize      = 16
	nonceSize    = 12
	// epochBits gives each derived key at most 2^24 packets, which is within
	// the limit that TLS 1.3 sets for AES-GCM.
	epochBits = 24
	keyLabel  = "downpour packet key 1"
)

// Overhead returns the length of the trailer.
func Overhead(keyed bool) int {
	if keyed {
		return tagSize
	}
	return checksumSize
}

// Intact reports whether packet ends with the checksum of open mode.
func Intact(packet []byte) bool {
	end := len(packet) - checksumSize
	return end >= HeaderSize && crc32c.Sum(packet[:end]) == binary.BigEndian.Uint32(packet[end:])
}

// A Sealer seals the packets of one speaker. It is safe for concurrent use.
type Sealer struct {
	secret  secret
	speaker uint64
	current atomic.Pointer[packetKey]
}

// NewSealer returns a Sealer that uses the group key, or open mode if key is nil.
func NewSealer(key []byte, speaker uint64) *Sealer {
	return &Sealer{secret: newSecret(key), speaker: speaker}
}

// Seal seals the header and body in buf[start:] in place and appends the
// trailer. It does not allocate if buf has room. A speaker must never seal two
// different packets with one seq.
func (s *Sealer) Seal(buf []byte, start int, seq uint64) []byte {
	if s.secret == nil {
		return binary.BigEndian.AppendUint32(buf, crc32c.Sum(buf[start:]))
	}
	key := s.current.Load()
	if id := idOf(s.speaker, seq); key == nil || key.id != id {
		key = s.secret.derive(id)
		s.current.Store(key)
	}
	n := nonces.Get().(*nonce)
	defer nonces.Put(n)
	buf = slices.Grow(buf, tagSize)
	body := start + HeaderSize
	return key.Seal(buf[:body], n.of(seq), buf[body:], buf[start:body])
}

// A nonce escapes to the heap on its way through cipher.AEAD, so they are pooled.
type nonce [nonceSize]byte

var nonces = sync.Pool{New: func() any { return new(nonce) }}

func (n *nonce) of(seq uint64) []byte {
	binary.BigEndian.PutUint64(n[nonceSize-8:], seq)
	return n[:]
}

// A keyID names one derived key.
type keyID struct{ speaker, epoch uint64 }

func idOf(speaker, seq uint64) keyID { return keyID{speaker, seq >> epochBits} }

type packetKey struct {
	id keyID
	cipher.AEAD
}

// A secret is a group key after HKDF's first step. It is nil in open mode.
type secret []byte

func newSecret(key []byte) secret {
	if len(key) == 0 {
		return nil
	}
	return must(hkdf.Extract(sha256.New, key, nil))
}

func (s secret) derive(id keyID) *packetKey {
	info := append(make([]byte, 0, len(keyLabel)+16), keyLabel...)
	info = binary.BigEndian.AppendUint64(info, id.speaker)
	info = binary.BigEndian.AppendUint64(info, id.epoch)
	key := must(hkdf.Expand(sha256.New, s, string(info), KeySize))
	return &packetKey{id, must(cipher.NewGCM(must(aes.NewCipher(key))))}
}

// must is for the constructors above, which fail only on sizes that are constant here.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
