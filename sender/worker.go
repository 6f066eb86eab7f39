package sender

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"downpour/internal/protocol/form"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/sendcore"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/source"
)

// slotsPerWorker limits the number of workers, so that their own buffers stay small
// compared with the cache.
const slotsPerWorker = 6

// A blockReader is where the content comes from.
type blockReader interface {
	ReadBlock(block uint32, buf []byte) ([]byte, error)
}

// A worker reads, hashes, packs and solves blocks for a cache.
type worker struct {
	cache  *cache
	blocks blockReader
	buffer []byte // for blocks whose bytes are not kept
	packer form.Packer
	packed []byte
	symbol []byte
}

// startWorkers starts the workers of a cache, which run until ctx ends.
func startWorkers(ctx context.Context, c *cache, blocks blockReader, tasks *sync.WaitGroup) {
	context.AfterFunc(ctx, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.jobs.added.Broadcast()
		c.wakeWaiters()
	})
	for range c.workers {
		tasks.Go(func() { (&worker{cache: c, blocks: blocks}).run(ctx) })
	}
}

// run takes jobs until ctx ends. It holds the cache's lock except during the slow work.
func (w *worker) run(ctx context.Context) {
	w.cache.mu.Lock()
	defer w.cache.mu.Unlock()
	for ctx.Err() == nil {
		var err error
		if s := w.cache.jobs.nextSlot(); s != nil {
			err = w.fill(s)
		} else if block, ok := w.cache.jobs.nextUnsized(w.cache.catalog); ok {
			err = w.size(block)
		} else if block, ok := w.cache.jobs.nextUnhashed(w.cache.catalog); ok {
			_, err = w.read(block, &w.buffer)
		} else {
			w.cache.jobs.added.Wait()
		}
		if err != nil {
			w.cache.fail(err)
		}
	}
}

// unlocked runs slow work without the lock.
func (w *worker) unlocked(work func()) {
	w.cache.mu.Unlock()
	defer w.cache.mu.Lock()
	work()
}

// read reads a block into *buffer. The first time, it adds the block's record to the
// catalog. Later it checks the bytes against that record, so that one run never sends
// two versions of a block. A tree has checked them too, and then names the file.
func (w *worker) read(block uint32, buffer *[]byte) (data []byte, err error) {
	layout := w.cache.catalog.layout
	var record index.Record
	w.cache.jobs.beginRead(block)
	w.unlocked(func() {
		if cap(*buffer) < index.BlockSize {
			*buffer = make([]byte, index.BlockSize)
		}
		if data, err = w.blocks.ReadBlock(block, (*buffer)[:index.BlockSize]); err == nil && layout != nil {
			offset, _ := layout.Block(block)
			record = index.NewRecord(offset, data)
		}
	})
	w.cache.jobs.endRead(block)
	if err != nil || layout == nil {
		return data, err
	}
	if known, ok := w.cache.catalog.record(block); !ok {
		if w.cache.catalog.add(block, record) {
			w.cache.wakeWaiters()
		}
	} else if known != record {
		return nil, fmt.Errorf("block %d %w", block, source.ErrChanged)
	}
	return data, nil
}

// load reads a slot's block, and gives it to the encoder in its form.
func (w *worker) load(s *slot) error {
	data, err := w.read(s.key.number, &w.buffer)
	if err != nil {
		return err
	}
	if record, _ := w.cache.catalog.record(s.key.number); !record.Zeros {
		if s.form = w.pack(s.key.number, data, s.key.recipe); s.key.recipe.Level == sendcore.AnyLevel {
			w.cache.settleKey(s)
		}
	}
	switch {
	case s.form != wire.Plain:
		if data = w.packed; !w.cache.repairOnly {
			s.buffer = append(s.buffer[:0], data...)
			data = s.buffer
		}
	case !w.cache.repairOnly:
		s.buffer, w.buffer = w.buffer, s.buffer
	}
	return s.encode(data)
}

// fill loads a busy slot, and solves it if that is wanted.
func (w *worker) fill(s *slot) error {
	defer w.cache.wakeWaiters()
	if !s.loaded {
		if err := w.load(s); errors.Is(err, errDropped) {
			delete(w.cache.slots, s.key)
			return nil
		} else if err != nil {
			return err
		}
		s.loaded = true
	}
	if record, _ := w.cache.catalog.record(s.key.number); record.Zeros {
		// A block of zeros is never sent, so its slot is the first to be reused.
		s.zeros, s.solved, s.urgent, s.reservedUntil, s.used = true, true, false, time.Time{}, 0
	} else if w.cache.repairOnly {
		w.unlocked(s.encoder.Solve)
		s.solved = true
	} else if s.wantSolved {
		w.cache.wakeWaiters() // its source symbols can be sent while it is being solved
		// Asking for a repair symbol makes the encoder solve the block.
		w.unlocked(func() { w.symbol = s.encoder.AppendSymbol(w.symbol[:0], wire.SymbolIDs-1) })
		s.solved = true
	}
	s.busy = false
	return nil
}
