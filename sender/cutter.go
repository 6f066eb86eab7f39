package sender

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"downpour/internal/protocol/index"
	"downpour/internal/system/wake"
)

const (
	// trickleWait is how long the first byte of a block waits for more before the block is sent short.
	trickleWait = 200 * time.Millisecond
	readSize    = 256 << 10
)

// A blockCutter cuts a stream into blocks. It adds their bytes to a buffer, and their
// records to the cache's catalog.
type blockCutter struct {
	buffer *streamBuffer
	cache  *cache
	// grown is raised after each block, and at the end of the stream.
	grown wake.Signal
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

// run reads r to its end. It cuts a block when that is full or has waited for trickleWait.
func (c *blockCutter) run(ctx context.Context, r io.Reader) error {
	pieces := readPieces(ctx, r)
	block := make([]byte, 0, index.BlockSize)
	var due <-chan time.Time
	for {
		var p piece
		late := false
		select {
		case <-ctx.Done():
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
				if block, err = c.publish(ctx, block); err != nil {
					return err
				}
			}
		}
		if p.err != nil {
			c.cache.editCatalog((*catalog).end)
			c.grown.Raise()
			return nil
		}
	}
}

// publish adds a block to the stream once there is room, and returns an empty buffer for the next.
func (c *blockCutter) publish(ctx context.Context, block []byte) ([]byte, error) {
	offer := c.cache.offer()
	if offer.Blocks == index.MaxBlocks || offer.Bytes+int64(len(block)) > index.MaxBytes {
		return nil, fmt.Errorf("it is longer than the limit of %d TiB or %d blocks", index.MaxBytes>>40, index.MaxBlocks)
	}
	record := index.NewRecord(offer.Bytes, block)
	for {
		if spare, dropped, ok := c.buffer.add(block); ok {
			c.cache.editCatalog(func(catalog *catalog) {
				if catalog.extend(record); dropped {
					catalog.forget(offer.Blocks - uint32(c.buffer.capacity))
				}
			})
			c.grown.Raise()
			return spare, nil
		}
		select {
		case <-c.buffer.released:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
