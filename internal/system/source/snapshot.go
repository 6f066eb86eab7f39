package source

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"downpour/internal/protocol/index"
)

// busyPause is how long a file that is being written is given to show that it does more than grow.
const busyPause = 250 * time.Millisecond

// fillPoll is how often a file that has just been emptied is looked at.
const fillPoll = 2 * time.Millisecond

// A snapshot describes a file's bytes up to the size in its status. If a later read finds
// the same bytes, they are a version that the file really had, whatever was appended since.
type snapshot struct {
	status
	checksums []uint64 // one for each index.BlockSize bytes
	bytes     []byte   // all of them, or nil if they are not kept
}

// A watchedFile is a file that a scan takes a snapshot of.
type watchedFile struct {
	position int // among the entries, before any is left out
	entry    index.Entry
	listed   fingerprint
	// onlyIfBusy says that it is not read unless it is written during the scan.
	onlyIfBusy bool
	// room is the size up to which its bytes are kept. It is at most index.BlockSize.
	room int64

	checkAt  time.Time // when to read it a third time, or zero
	snapshot *snapshot
	err      error
}

// takeSnapshots reads each file twice. One that is being written, or just was, is read once
// more after a pause, because the scan may have come in the middle of a rewrite.
// It also waits for the clock tick of the newest change to pass.
func (t *Tree) takeSnapshots(ctx context.Context, files []watchedFile, newest int64) error {
	forEach(files, func(w *watchedFile) {
		if !w.onlyIfBusy {
			w.snapshot, w.err = t.readSnapshot(ctx, w, nil)
		}
	})
	awaitNextTick(newest)
	deadline := time.Now().Add(busyPause)
	forEach(files, func(w *watchedFile) {
		if w.onlyIfBusy && !t.wasWritten(w) {
			return
		}
		if w.snapshot, w.err = t.readSnapshot(ctx, w, w.snapshot); w.err != nil {
			return
		}
		if written := time.Unix(0, w.snapshot.mtime); time.Since(written).Abs() < busyPause {
			w.checkAt = written.Add(busyPause)
			t.awaitBytes(ctx, w, deadline)
		}
		if t.wasWritten(w) {
			w.checkAt = time.Now().Add(busyPause)
		}
	})
	forEach(files, func(w *watchedFile) {
		if !w.checkAt.IsZero() {
			time.Sleep(time.Until(w.checkAt))
			_, w.err = t.readSnapshot(ctx, w, w.snapshot)
		}
	})
	return ctx.Err()
}

// awaitBytes replaces an empty snapshot, if the file gets bytes by the deadline. A file that is written
// anew again and again may be empty most of the time, and whatever follows that would pass for growth.
func (t *Tree) awaitBytes(ctx context.Context, w *watchedFile, deadline time.Time) {
	for w.err == nil && w.snapshot.size == 0 && time.Now().Before(deadline) {
		time.Sleep(fillPoll)
		w.snapshot, w.err = t.readSnapshot(ctx, w, nil)
	}
}

// forEach spreads the files that have not failed over the workers.
func forEach(files []watchedFile, do func(*watchedFile)) {
	var group errgroup.Group
	group.SetLimit(workers())
	for i := range files {
		if files[i].err == nil {
			group.Go(func() error {
				do(&files[i])
				return nil
			})
		}
	}
	_ = group.Wait() // each file keeps its own error
}

func (t *Tree) wasWritten(w *watchedFile) bool {
	s, err := statPath(t.roots.locate(w.entry.Path))
	return err != nil || s.fingerprint().version != w.listed.version
}

var blockBuffers = sync.Pool{New: func() any { return new([index.BlockSize]byte) }}

// readSnapshot reads a file. It returns ErrChanged unless the file starts with the bytes
// of the earlier snapshot, which may be nil.
func (t *Tree) readSnapshot(ctx context.Context, w *watchedFile, earlier *snapshot) (*snapshot, error) {
	f, err := t.open(&w.entry)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	s := &snapshot{}
	if s.status, err = statFile(f); err != nil {
		return nil, err
	}
	if s.kind != kindFile || earlier != nil && s.size < earlier.size {
		return nil, ErrChanged
	}
	buf := blockBuffers.Get().(*[index.BlockSize]byte)
	defer blockBuffers.Put(buf)
	for offset := int64(0); offset < s.size && ctx.Err() == nil; offset += index.BlockSize {
		sum, err := readSum(f, buf[:min(s.size-offset, index.BlockSize)], offset)
		if err != nil {
			return nil, err
		}
		if earlier != nil && offset < earlier.size {
			common := sum
			if length := earlier.size - offset; length < index.BlockSize {
				common = checksum(buf[:length])
			}
			if common != earlier.checksums[len(s.checksums)] {
				return nil, ErrChanged
			}
		}
		s.checksums = append(s.checksums, sum)
		if s.size <= w.room {
			s.bytes = bytes.Clone(buf[:s.size])
		}
	}
	return s, ctx.Err()
}

// applySnapshots lists each file as its snapshot has it, and marks those as failed that got none.
func (t *Tree) applySnapshots(files []watchedFile, entries []index.Entry, failed map[string]bool, log *scanLog) {
	for _, w := range files {
		switch e := &entries[w.position]; {
		case errors.Is(w.err, ErrChanged), isGone(w.err) && e.TopLevel():
			failed[e.Path], t.Rewritten = true, append(t.Rewritten, e.Path)
		case w.err != nil:
			failed[e.Path] = true
			log.fail(t.roots.locate(e.Path), w.err)
		case w.snapshot != nil:
			e.Size, e.MTime, e.Mode = w.snapshot.size, w.snapshot.mtime, w.snapshot.mode
			t.fingerprints[w.position] = w.snapshot.fingerprint()
		}
	}
}

// initChecksums makes room for the checksums of all pieces, and enters what the snapshots hold.
func (t *Tree) initChecksums(files []watchedFile) {
	t.checksums = make([]atomic.Uint64, len(t.Layout.Entries)+int(t.Layout.Blocks()))
	t.kept = map[int][]byte{}
	for _, w := range files {
		if entry, listed := t.find(w.entry.Path); listed && w.snapshot != nil {
			first, _ := t.Layout.BlocksOf(entry)
			for i, sum := range w.snapshot.checksums {
				t.checksumOf(entry, first+uint32(i)).Store(sum)
			}
			if w.snapshot.bytes != nil {
				t.kept[entry] = w.snapshot.bytes
			}
		}
	}
}
