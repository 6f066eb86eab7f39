package receiver

import (
	"errors"
	"fmt"
	"runtime"
	"slices"

	"downpour/codec/raptorq"
	"downpour/internal/protocol/index"
)

// memoryPerWorker keeps the workers' own buffers, about three blocks each, small beside the pool.
const memoryPerWorker = 24 << 20

// A crew is the workers of all transfers. They run only while there are jobs.
type crew struct {
	limit, running int
	idle           []*worker
	turn           int // the transfer to look at first
}

func newCrew(memory int64) crew {
	// Two even on one core, since a worker also waits for the disk.
	return crew{limit: int(min(int64(max(2, runtime.GOMAXPROCS(0))), max(1, memory/memoryPerWorker)))}
}

// A worker decodes, verifies and writes blocks, or compares them with what is on disk.
type worker struct {
	decoder     *raptorq.Decoder
	decoderSize int
	buffer      []byte
	ids         []uint32
	job         job
}

// A job is one block's turn with a worker. All but its result is filled in under the lock.
type job struct {
	*transfer
	block  uint32
	record index.Record
	// A job decodes, or else checks the disk if local is set and writes zeros if the record says so.
	decode, local bool
	symbolSize    int
	loans         []loan
	stored        bool
	counted       int // the ledger's count when it started
}

// A result is what came of a job.
type result uint8

const (
	settled result = iota
	absent         // it is not on disk
	short          // its symbols are not enough
	wrong          // they decode to other bytes
)

// hire starts a worker, unless all are running.
func (r *receiver) hire() {
	c := &r.crew
	if c.running == c.limit {
		return
	}
	c.running++
	w := &worker{}
	if last := len(c.idle) - 1; last >= 0 {
		w, c.idle = c.idle[last], c.idle[:last]
	}
	go r.work(w)
}

func (r *receiver) work(w *worker) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for j := &w.job; r.nextJob(j); {
		r.mu.Unlock()
		outcome, err := w.do(j)
		r.mu.Lock()
		j.finish(outcome, len(w.ids), err)
	}
	r.crew.running--
	r.crew.idle = append(r.crew.idle, w)
}

// nextJob takes a job from the transfers in turn.
func (r *receiver) nextJob(j *job) bool {
	*j = job{loans: j.loans[:0]}
	for range r.transfers {
		r.crew.turn = (r.crew.turn + 1) % len(r.transfers)
		if t := r.transfers[r.crew.turn]; t.stage == writing && t.ctx.Err() == nil && t.takeJob(j) {
			return true
		}
	}
	return false
}

// takeJob prefers decoding, which frees memory, to checking, which can wait.
func (t *transfer) takeJob(j *job) (ok bool) {
	if j.block, j.decode = t.toDecode.Next(0); j.decode {
		t.toDecode.Remove(j.block, j.block+1)
		t.backlog--
		if p := t.partial[j.block]; p != nil {
			j.loans, j.stored = borrow(j.loans, p.chunks), p.stored
		}
	} else if j.block, ok = t.nextToCheck(); ok {
		t.toCheck.Remove(j.block, j.block+1)
	} else {
		return false
	}
	j.transfer, j.symbolSize, j.local, j.counted = t, t.symbolSize, t.local.Has(j.block), t.holdings.Blocks.Have(j.block)
	j.record, _ = t.record(j.block)
	t.busy.Add(j.block, j.block+1)
	t.jobs.Add(1)
	t.workedAt = t.now()
	if err := t.checkRecord(j.block, j.record); err != nil {
		t.cancel(err)
	}
	return true
}

// nextToCheck starts where an earlier try ended. Where the store cannot tell which
// blocks it lacks, as on a device, those are then found and asked for first.
func (t *transfer) nextToCheck() (block uint32, ok bool) {
	if block, ok = t.toCheck.Next(uint32(t.resumedAt / index.BlockSize)); ok {
		return block, true
	}
	return t.toCheck.Next(0)
}

// checkRecord makes sure that a block lies where the listing, or the stream so far, says it does.
func (t *transfer) checkRecord(block uint32, r index.Record) error {
	offset, length := t.written, int(r.Length)
	if !t.offer.Stream {
		offset, length = t.layout.Block(block)
	}
	if r.Offset != offset || int(r.Length) != length {
		return fmt.Errorf("the sender's index is refused: %w", index.ErrBadRecords)
	}
	return t.checkSize(offset + int64(length))
}

// do runs without the lock.
func (w *worker) do(j *job) (result, error) {
	if err := j.ctx.Err(); err != nil {
		return absent, err
	}
	if j.decode {
		return w.decode(j)
	}
	if w.buffer == nil {
		w.buffer = make([]byte, index.BlockSize)
	}
	if j.local {
		if ok, err := j.disk.Check(j.block, j.record, w.buffer); ok || err != nil {
			return settled, err
		}
	}
	switch {
	case !j.record.Zeros:
		return absent, nil
	case j.disk != nil:
		return settled, j.write(nil)
	default:
		clear(w.buffer)
		return settled, j.write(w.buffer[:j.record.Length])
	}
}

// decode leaves the ids of the distinct symbols in w.ids if they are short.
func (w *worker) decode(j *job) (result, error) {
	if err := w.reset(int(j.record.Length), j.symbolSize); err != nil {
		return absent, err
	}
	add := func(id uint32, symbol []byte) {
		if w.decoder.Add(id, symbol) == nil {
			w.ids = append(w.ids, id)
		}
	}
	for _, l := range j.loans {
		for i, id := range l.ids {
			add(id, l.data[i*j.symbolSize:][:j.symbolSize])
		}
	}
	if j.stored {
		if err := j.disk.Load(j.record.Digest, j.symbolSize, add); err != nil {
			return absent, err
		}
	}
	data, err := w.decoder.Decode()
	if err == nil && j.record.Matches(data) {
		return settled, j.write(data)
	}
	slices.Sort(w.ids)
	w.ids = slices.Compact(w.ids)
	if errors.Is(err, raptorq.ErrNeedMore) && (len(w.ids)-maxSurplus)*j.symbolSize < int(j.record.Length) {
		return short, nil
	}
	if j.stored {
		return wrong, j.disk.Discard(j.record.Digest)
	}
	return wrong, nil
}

func (w *worker) reset(length, symbolSize int) (err error) {
	w.ids = w.ids[:0]
	if w.decoder != nil && w.decoderSize == symbolSize {
		return w.decoder.Reset(length)
	}
	w.decoder, err = raptorq.NewDecoder(length, symbolSize)
	w.decoderSize = symbolSize
	return err
}

func (j *job) write(data []byte) error {
	if j.disk != nil {
		return j.disk.Write(j.block, j.record, data)
	}
	if _, err := j.Writer.Write(data); err != nil {
		return fmt.Errorf("writing the output: %w", err)
	}
	return nil
}

// finish enters a job's result. distinct is how many different symbols were short.
func (j *job) finish(outcome result, distinct int, err error) {
	t, ledger := j.transfer, &j.holdings.Blocks
	defer t.jobs.Done()
	t.pool.giveBack(j.loans)
	t.busy.Remove(j.block, j.block+1)
	if err != nil {
		t.cancel(err)
		return
	}
	t.checked(j.block)
	switch {
	case outcome == settled:
		t.settle(j.block, j.record)
	case outcome == absent:
		ledger.Want(j.block, j.block+1)
	case j.symbolSize != t.symbolSize:
	case outcome == short:
		ledger.Recount(j.block, distinct+ledger.Have(j.block)-j.counted, distinct)
	default:
		t.dropPartial(j.block)
		ledger.Recount(j.block, 0, 0)
		if t.wrong++; t.wrong&(t.wrong-1) == 0 {
			t.notice("a block did not match its digest and is fetched again (%d so far): "+
				"something sends wrong symbols, or damages them past the checksum", t.wrong)
		}
	}
	t.schedule(j.block)
	t.changed(t.now())
}
