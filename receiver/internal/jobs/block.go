package jobs

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"downpour/codec/raptorq"
	"downpour/internal/protocol/recvcore/blocks"
	"downpour/internal/protocol/recvcore/needs"
	"downpour/store"
)

// A worker is the memory that the work on one block takes, and where that block goes.
type worker struct {
	stored *store.Transfer // nil for a pipe
	pipe   io.Writer

	decoder    *raptorq.Decoder
	symbolSize int // the decoder's
	buffer     []byte
	ids        []uint32
}

// work decodes, verifies and writes a block, or compares it with what is on disk.
func (r *Runner) work(s *state, job *blocks.Work) (err error) {
	if err := s.ctx.Err(); err != nil {
		return err
	}
	w := r.takeWorker()
	defer r.returnWorker(w)
	if w.stored, w.pipe = s.stored, r.config.Writer; job.Decode {
		job.Result, err = w.decode(job)
	} else {
		job.Result, err = w.check(job)
	}
	return err
}

func (r *Runner) takeWorker() (w *worker) {
	r.mu.Lock()
	defer r.mu.Unlock()
	last := len(r.idle) - 1
	if last < 0 {
		return &worker{}
	}
	w, r.idle = r.idle[last], r.idle[:last]
	return w
}

func (r *Runner) returnWorker(w *worker) {
	r.mu.Lock()
	defer r.mu.Unlock()
	w.stored, r.idle = nil, append(r.idle, w)
}

func (w *worker) check(job *blocks.Work) (blocks.Result, error) {
	w.buffer = slices.Grow(w.buffer[:0], int(job.Record.Length))[:job.Record.Length]
	if job.Local {
		if ok, err := w.stored.Check(job.Block, job.Record, w.buffer); ok || err != nil {
			return blocks.Settled, err
		}
	}
	switch {
	case !job.Record.Zeros:
		return blocks.Absent, nil
	case w.stored != nil:
		return blocks.Settled, w.write(job, nil)
	default:
		clear(w.buffer)
		return blocks.Settled, w.write(job, w.buffer)
	}
}

func (w *worker) decode(job *blocks.Work) (blocks.Result, error) {
	length, size := int(job.Record.Length), job.SymbolSize
	if err := w.reset(length, size); err != nil {
		return blocks.Absent, err
	}
	add := func(id uint32, symbol []byte) {
		if w.decoder.Add(id, symbol) == nil {
			w.ids = append(w.ids, id)
		}
	}
	for _, some := range job.Symbols {
		for i, id := range some.IDs {
			add(id, some.Data[i*size:][:size])
		}
	}
	if job.Stored {
		if err := w.stored.Load(job.Record.Digest, size, add); err != nil {
			return blocks.Absent, err
		}
	}
	data, err := w.decoder.Decode()
	if err == nil && job.Record.Matches(data) {
		return blocks.Settled, w.write(job, data)
	}
	slices.Sort(w.ids)
	job.Distinct = len(slices.Compact(w.ids))
	if errors.Is(err, raptorq.ErrNeedMore) && (job.Distinct-needs.MaxSurplus)*size < length {
		return blocks.Short, nil
	}
	if job.Stored {
		return blocks.Wrong, w.stored.Discard(job.Record.Digest)
	}
	return blocks.Wrong, nil
}

func (w *worker) reset(length, symbolSize int) (err error) {
	w.ids = w.ids[:0]
	if w.decoder != nil && w.symbolSize == symbolSize {
		return w.decoder.Reset(length)
	}
	w.decoder, err = raptorq.NewDecoder(length, symbolSize)
	w.symbolSize = symbolSize
	return err
}

func (w *worker) write(job *blocks.Work, data []byte) error {
	if w.stored != nil {
		return w.stored.Write(job.Block, job.Record, data)
	}
	if _, err := w.pipe.Write(data); err != nil {
		return fmt.Errorf("writing the output: %w", err)
	}
	return nil
}
