package jobs

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"downpour/codec/raptorq"
	"downpour/internal/protocol/form"
	"downpour/internal/protocol/recvcore/blocks"
	"downpour/internal/protocol/recvcore/needs"
	"downpour/internal/protocol/wire"
	"downpour/store"
)

// A worker is the memory that the work on one block takes, and where that block goes.
type worker struct {
	stored *store.Transfer // nil for a pipe
	pipe   io.Writer

	decoder    *raptorq.Decoder
	symbolSize int // the decoder's
	unpacker   form.Unpacker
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

// sizeBuffer makes the buffer as long as the job's block.
func (w *worker) sizeBuffer(job *blocks.Work) {
	w.buffer = slices.Grow(w.buffer[:0], int(job.Record.Length))[:job.Record.Length]
}

func (w *worker) check(job *blocks.Work) (blocks.Result, error) {
	w.sizeBuffer(job)
	if job.Local {
		if ok, err := w.stored.Check(job.Block, job.Record, w.buffer); ok || err != nil {
			job.Reused = len(w.buffer)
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
	length, size := int(cmp.Or(job.Form.Length, job.Record.Length)), job.SymbolSize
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
		if err := w.stored.LoadForm(job.Record.Digest, job.Form, size, add); err != nil {
			return blocks.Absent, err
		}
	}
	result := blocks.Wrong
	if data, err := w.decoder.Decode(); err == nil {
		if result, err = w.use(job, data); err != nil {
			return result, err
		}
	} else if errors.Is(err, raptorq.ErrNeedMore) {
		slices.Sort(w.ids)
		if job.Distinct = len(slices.Compact(w.ids)); (job.Distinct-needs.MaxSurplus)*size < length {
			return blocks.Short, nil
		}
	}
	if job.Stored && (result == blocks.Wrong || result == blocks.Misfit) {
		return result, w.stored.Discard(job.Record.Digest)
	}
	return result, nil
}

// use makes a block from what its symbols decode to. It writes only bytes that give the block's digest.
func (w *worker) use(job *blocks.Work, data []byte) (blocks.Result, error) {
	mismatch := blocks.Wrong
	if job.Form != wire.Plain {
		if form.Name(job.Form.Class, job.Form.Level, data) != job.Form {
			return blocks.Wrong, nil
		}
		result, err := w.unpack(job, data)
		if errors.Is(err, form.ErrMalformed) {
			return blocks.Wrong, nil
		} else if err != nil || result != blocks.Settled {
			return result, err
		}
		if data = w.buffer; job.Reused > 0 {
			mismatch = blocks.Misled
		}
	}
	if !job.Record.Matches(data) {
		return mismatch, nil
	}
	return blocks.Settled, w.write(job, data)
}

// unpack fills the buffer from a form and the old files. It returns Settled if that leaves no gap.
func (w *worker) unpack(job *blocks.Work, data []byte) (result blocks.Result, err error) {
	if w.sizeBuffer(job); job.Form.Class == wire.ChunkList {
		job.Match, err = w.stored.FindOld(job.Block, data, w.buffer)
		if job.Reused = job.Match.Found; job.Reused < len(w.buffer) {
			return blocks.Matched, err
		}
		return blocks.Settled, err
	}
	ranges, err := w.unpacker.Unpack(w.buffer, job.Form, data)
	if err != nil || job.Form.Class == wire.Whole {
		return blocks.Settled, err
	}
	job.Reused = job.Match.Found
	if covered, err := w.stored.CompleteOld(job.Block, &job.Match, ranges, w.buffer); !covered {
		return blocks.Misfit, err
	}
	return blocks.Settled, nil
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
