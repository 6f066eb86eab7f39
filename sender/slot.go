package sender

import (
	"time"

	"downpour/codec/raptorq"
	"downpour/internal/protocol/sendcore"
	"downpour/internal/protocol/wire"
)

// An encodingKey names a block or a page, in one form, for a run with one symbol size.
type encodingKey struct {
	number     uint32
	symbolSize int
	recipe     sendcore.Recipe
}

// A slot holds one block in the cache. The cache's lock guards it, except that a worker
// fills the buffer and the encoder of a busy slot without the lock.
type slot struct {
	key     encodingKey
	form    wire.Form
	buffer  []byte
	encoder *raptorq.Encoder
	// symbolSize is the encoder's.
	symbolSize int

	// busy says that it is queued or being filled. A loaded slot can give source symbols,
	// and a solved one repair symbols too.
	busy, loaded, zeros bool
	wantSolved, solved  bool
	// urgent says that a destination is waiting for it.
	urgent bool

	pins   int       // how many destinations are encoding from it
	used   uint64    // the cache's count of uses at its last use
	sentAt time.Time // when a destination last sent from it
	// reservedUntil keeps a block that has been asked for from being evicted before its first use.
	reservedUntil time.Time
}

func (s *slot) encode(data []byte) (err error) {
	size := s.form.SymbolSize(s.key.symbolSize)
	if s.encoder != nil && s.symbolSize == size {
		return s.encoder.Reset(data)
	}
	s.encoder, err = raptorq.NewEncoder(data, size)
	s.symbolSize = size
	return err
}

// ready reports whether a slot, which may be nil, can give source symbols, and with repair also repair symbols.
func (s *slot) ready(repair bool) bool { return s != nil && s.loaded && (s.solved || !repair) }
