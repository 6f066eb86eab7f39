package sender

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"downpour/internal/base/fault"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/wake"
)

const (
	// defaultStreamName is what a stream with no name is saved as.
	defaultStreamName = "stdin"
	// trickleWait is how long the first byte of a block waits for more.
	trickleWait = 200 * time.Millisecond
	readSize    = 256 << 10
)

// errForgotten is returned for a block that a stream has let go.
var errForgotten = errors.New("the block is no longer held")

// A stream holds the latest blocks of a pipe. It keeps each until it is released
// and its room is needed, so a receiver that is a little late still gets it all.
type stream struct {
	capacity int
	released wake.Signal

	mu       sync.Mutex
	blocks   [][]byte
	first    uint32 // the number of blocks[0]
	start    int64  // its offset
	needFrom uint32
}

func (s *sender) sendStream(ctx context.Context, r io.Reader) error {
	offer := wire.Offer{Name: cmp.Or(s.Name, defaultStreamName), Entries: 1, Stream: true}
	if err := index.Validate([]index.Entry{{Path: offer.Name}}); err != nil {
		return fault.New(ErrOptions, "a stream's name must be a plain file name: %w", err)
	}
	_, _ = rand.Read(offer.ID[:]) // it never fails
	t := s.newTransfer(ctx)
	defer t.end()
	t.stream = &stream{capacity: max(minSlots, int(float64(s.Memory/2)*cacheShare/index.BlockSize)), released: wake.New()}
	t.open(t.stream, newCatalog(s.sign(offer), nil, nil))
	t.tasks.Go(func() {
		if err := t.cutBlocks(r); err != nil {
			t.fail(fmt.Errorf("reading the stream: %w", err))
		}
	})
	if s.OneWay {
		return t.sendBatches()
	}
	return t.sendTwoWay()
}

// A piece is the result of one Read.
type piece struct {
	data []byte
	err  error
}

// readPieces reads r in a goroutine that nobody waits for, since a Read cannot be
// interrupted. A piece is valid until the next is taken.
func readPieces(ctx context.Context, r io.Reader) <-chan piece {
	pieces := make(chan piece)
	go func() {
		buffer, other := make([]byte, readSize), make([]byte, readSize)
		for err := error(nil); err == nil; buffer, other = other, buffer {
			var n int
			n, err = r.Read(buffer)
			select {
			case pieces <- piece{buffer[:n], err}:
			case <-ctx.Done():
				return
			}
		}
	}()
	return pieces
}

// cutBlocks cuts what r yields into blocks, each when it is full or has waited long enough.
func (t *transfer) cutBlocks(r io.Reader) error {
	pieces := readPieces(t.ctx, r)
	block := make([]byte, 0, index.BlockSize)
	var due <-chan time.Time
	for {
		var p piece
		late := false
		select {
		case <-t.ctx.Done():
			return nil
		case <-due:
			late = true
		case p = <-pieces:
		}
		if p.err != nil && !errors.Is(p.err, io.EOF) {
			return p.err
		}
		for cut := late || p.err != nil; len(p.data) > 0 || cut && len(block) > 0; {
			if len(block) == 0 {
				due = time.After(trickleWait)
			}
			n := min(len(p.data), cap(block)-len(block))
			block, p.data = append(block, p.data[:n]...), p.data[n:]
			if cut || len(block) == cap(block) {
				var err error
				if block, err = t.publish(block); err != nil {
					return err
				}
			}
		}
		if p.err != nil {
			t.cache.edit((*catalog).end)
			t.changed.Raise()
			return nil
		}
	}
}

// publish adds a block to the stream once there is room, and returns an empty buffer for the next.
func (t *transfer) publish(block []byte) ([]byte, error) {
	offer := t.cache.offer()
	if offer.Blocks == index.MaxBlocks || offer.Bytes+int64(len(block)) > index.MaxBytes {
		return nil, fmt.Errorf("it is longer than the limit of %d TiB or %d blocks", index.MaxBytes>>40, index.MaxBlocks)
	}
	record := index.NewRecord(offer.Bytes, block)
	for {
		if spare, forgot, ok := t.stream.add(block); ok {
			t.cache.edit(func(c *catalog) {
				if c.extend(record); forgot {
					c.forget(offer.Blocks - uint32(t.stream.capacity))
				}
			})
			t.changed.Raise()
			return spare, nil
		}
		select {
		case <-t.stream.released:
		case <-t.ctx.Done():
			return nil, t.ctx.Err()
		}
	}
}

// add takes a block if there is room, and returns an empty buffer, which is the oldest block's if that was forgotten.
func (s *stream) add(block []byte) (spare []byte, forgot, ok bool) {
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
func (s *stream) release(below uint32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.needFrom = below
	s.released.Raise()
}

// full reports whether reading has to wait for a release.
func (s *stream) full() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.blocks) == s.capacity && s.first >= s.needFrom
}

// oldest returns the first block that is still held.
func (s *stream) oldest() uint32 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.first
}

// offset returns where a block starts that is held, or that comes next.
func (s *stream) offset(block uint32) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	offset := s.start
	for _, data := range s.blocks[:block-s.first] {
		offset += int64(len(data))
	}
	return offset
}

// ReadBlock copies out a block that has been added.
func (s *stream) ReadBlock(block uint32, buf []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if block < s.first {
		return nil, errForgotten
	}
	return append(buf[:0], s.blocks[block-s.first]...), nil
}
