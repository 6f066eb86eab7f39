package sender

import (
	"errors"
	"sync"

	"downpour/internal/protocol/index"
	"downpour/internal/system/wake"
)

// errDropped is returned for a block that a streamBuffer has dropped.
var errDropped = errors.New("the block is no longer held")

// A streamBuffer holds the latest blocks of a stream. It drops a released block only
// when it needs the room, so a receiver that is a little late still gets everything.
// It is safe for concurrent use.
type streamBuffer struct {
	capacity int
	released wake.Signal

	mu       sync.Mutex
	blocks   [][]byte
	first    uint32 // the number of blocks[0]
	start    int64  // its offset
	needFrom uint32 // the blocks below it have been released
}

func newStreamBuffer(memory int64) *streamBuffer {
	return &streamBuffer{capacity: max(minSlots, int(float64(memory)*cacheShare/index.BlockSize)), released: wake.New()}
}

// add takes a block if there is room, and returns an empty buffer for the next. The
// result dropped says that it dropped the oldest block to make the room.
func (s *streamBuffer) add(block []byte) (spare []byte, dropped, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case len(s.blocks) < s.capacity:
		s.blocks = append(s.blocks, block)
		return make([]byte, 0, index.BlockSize), false, true
	case s.first < s.needFrom:
		spare, s.blocks = s.blocks[0], append(s.blocks[1:], block)
		s.first++
		s.start += int64(len(spare))
		return spare[:0], true, true
	default:
		return nil, false, false
	}
}

// release says that nobody needs the blocks below this one.
func (s *streamBuffer) release(below uint32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.needFrom = below
	s.released.Raise()
}

// full reports whether reading has to wait for a release.
func (s *streamBuffer) full() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.blocks) == s.capacity && s.first >= s.needFrom
}

// oldest returns the first block that is still held.
func (s *streamBuffer) oldest() uint32 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.first
}

// offset returns where a block starts. The block must be held, or be the next to be
// added.
func (s *streamBuffer) offset(block uint32) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	offset := s.start
	for _, data := range s.blocks[:block-s.first] {
		offset += int64(len(data))
	}
	return offset
}

// ReadBlock copies out a block that has been added.
func (s *streamBuffer) ReadBlock(block uint32, buf []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if block < s.first {
		return nil, errDropped
	}
	return append(buf[:0], s.blocks[block-s.first]...), nil
}
