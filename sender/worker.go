package sender

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"time"

	"downpour/codec/raptorq"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/source"
)

// slotsPerWorker keeps the workers' own buffers small beside the cache.
const slotsPerWorker = 4

// A worker reads, hashes and solves blocks for a cache.
type worker struct {
	*cache
	buffer []byte // for blocks whose bytes are not kept
	symbol []byte
}

func (c *cache) startWorkers(ctx context.Context, tasks *sync.WaitGroup) {
	context.AfterFunc(ctx, func() { c.edit(func(*catalog) { c.work.Broadcast() }) })
	for range min(runtime.GOMAXPROCS(0), c.capacity/slotsPerWorker) {
		tasks.Go(func() { (&worker{cache: c}).run(ctx) })
	}
}

// run holds the lock but for the work itself.
func (w *worker) run(ctx context.Context) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for ctx.Err() == nil {
		var err error
		if s := w.nextSlot(); s != nil {
			err = w.fill(s)
		} else if block, ok := w.nextUnhashed(); ok {
			_, err = w.read(block, &w.buffer)
		} else {
			w.work.Wait()
		}
		if err != nil {
			w.fail(err)
		}
	}
}

// unlocked runs slow work without the lock.
func (w *worker) unlocked(work func()) {
	w.mu.Unlock()
	defer w.mu.Lock()
	work()
}

func (c *cache) nextSlot() (s *slot) {
	for _, queue := range [...]*[]*slot{&c.demanded, &c.prefetched} {
		if len(*queue) > 0 {
			s, *queue = (*queue)[0], (*queue)[1:]
			return s
		}
	}
	return nil
}

// nextUnhashed returns a block that needs a record, and that nobody is reading.
func (c *cache) nextUnhashed() (uint32, bool) {
	open := func(block uint32) bool {
		_, hashed := c.catalog.record(block)
		return !hashed && c.reading[block] == 0
	}
	for ; len(c.unhashed) > 0; c.unhashed = c.unhashed[1:] {
		for block, end := c.catalog.offer.BlocksOf(c.unhashed[0]); block < end; block++ {
			if open(block) {
				return block, true
			}
		}
	}
	for ; c.hashAll && c.hashFrom < c.catalog.offer.Blocks; c.hashFrom++ {
		if open(c.hashFrom) {
			return c.hashFrom, true
		}
	}
	return 0, false
}

// read reads a block into *buffer. The first time it enters the block's record, and
// later it checks the bytes against that, so that one run never sends two versions.
func (w *worker) read(block uint32, buffer *[]byte) (data []byte, err error) {
	layout := w.catalog.layout
	var record index.Record
	w.reading[block]++
	w.unlocked(func() {
		if *buffer == nil {
			*buffer = make([]byte, index.BlockSize)
		}
		if data, err = w.blocks.ReadBlock(block, *buffer); err == nil && layout != nil {
			offset, _ := layout.Block(block)
			record = index.NewRecord(offset, data)
		}
	})
	if w.reading[block]--; w.reading[block] == 0 {
		delete(w.reading, block)
	}
	if err != nil || layout == nil {
		return data, err
	}
	if known, ok := w.catalog.record(block); !ok {
		if w.catalog.add(block, record) {
			w.wakeViews()
		}
	} else if known != record {
		for piece := range layout.Pieces(block) {
			return nil, fmt.Errorf("%q %w", layout.Entries[piece.Entry].Path, source.ErrChanged)
		}
	}
	return data, nil
}

// fill loads a busy slot, and solves it if that is wanted.
func (w *worker) fill(s *slot) error {
	defer w.wakeViews()
	if !s.loaded {
		buffer := &s.buffer
		if w.repairOnly {
			buffer = &w.buffer
		}
		data, err := w.read(s.number, buffer)
		if err == nil {
			err = s.encode(data)
		}
		if errors.Is(err, errForgotten) {
			delete(w.slots, s.encoding)
			return nil
		} else if err != nil {
			return err
		}
		s.loaded = true
	}
	if record, _ := w.catalog.record(s.number); record.Zeros {
		s.zeros, s.solved, s.urgent, s.reserved, s.used = true, true, false, time.Time{}, 0 // it will not be sent
	} else if s.wantSolved {
		w.wakeViews() // its source symbols can go meanwhile
		w.unlocked(func() { w.symbol = s.encoder.AppendSymbol(w.symbol[:0], wire.SymbolIDs-1) })
		s.solved = true
	}
	s.busy = false
	return nil
}

func (s *slot) encode(data []byte) (err error) {
	if s.encoder != nil {
		return s.encoder.Reset(data)
	}
	s.encoder, err = raptorq.NewEncoder(data, s.symbolSize)
	return err
}
