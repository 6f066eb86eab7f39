package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"sync/atomic"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

const (
	// stagedFolder, in a transfer's staging folder, mirrors Out.
	stagedFolder = "files"
	// anyMode leaves a new folder's mode to the umask.
	anyMode = fs.ModePerm
)

// A Transfer is one transfer's state, locked. All methods block. Any goroutines
// may call them at once, for distinct blocks, except that Checkpoint, Finish,
// Recheck, Deliver, Remove and Close must not overlap each other.
type Transfer struct {
	store     *Store
	offer     Offer
	receiver  uint64
	resumed   bool
	adopted   bool // the earlier state was another listing's
	resumedAt int64

	dirs    *storeDirs
	folders folders
	staged  *disk.Dir // nil for a device
	state   *stateFiles
	symbols *symbolStore
	target  target
	old     oldSource // nil for a stream that is saved as a file

	finished atomic.Bool // Finish has succeeded
	stop     stopFlag
	failure  atomic.Pointer[error] // once set, nothing more is published

	closing sync.RWMutex // held for reading by every call that uses the folders
	closed  bool
}

// use runs work unless the transfer is closed, and keeps it open meanwhile.
func (t *Transfer) use(work func() error) error {
	t.closing.RLock()
	defer t.closing.RUnlock()
	if t.closed {
		return fmt.Errorf("the transfer's state: %w", fs.ErrClosed)
	}
	err := work()
	if isGone(err) && !errors.Is(err, ErrDamaged) {
		return fmt.Errorf("%w: %w", ErrDamaged, err) // something has deleted or replaced what we made or found
	}
	return err
}

// fail records the first error, after which nothing is published. A retry is not safe,
// because a sync that failed once may succeed later without having written anything.
func (t *Transfer) fail(err error) error {
	if err != nil {
		t.failure.CompareAndSwap(nil, &err)
	}
	return err
}

func (t *Transfer) failed() error {
	if err := t.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// deferDamage leaves ErrDamaged for the next Checkpoint or Finish to return.
func (t *Transfer) deferDamage(err error) error {
	if errors.Is(err, ErrDamaged) {
		_ = t.fail(err)
		return nil
	}
	return err
}

// ReceiverID is a random number that lasts as long as this state, through adoptions too.
func (t *Transfer) ReceiverID() uint64 { return t.receiver }

// Resumed reports whether there was earlier state, and the last Done that it was given.
func (t *Transfer) Resumed() (done int64, ok bool) { return t.resumedAt, t.resumed }

// Pages reads the index pages that checkpoints saved. Of two with one number, the later counts.
func (t *Transfer) Pages() (pages map[uint32][]byte) {
	_ = t.use(func() error { pages = t.state.pages(); return nil })
	return pages
}

// Survey returns the blocks that may be here already, staged or under their
// final names. It refuses a listing that surely cannot be published. Call it
// once, before any Check or Write, and not for a stream.
func (t *Transfer) Survey(l *index.Layout) (local spans.Set, err error) {
	err = t.use(func() error {
		if local, err = t.target.survey(l); err != nil || !t.resumed {
			return err
		}
		return t.state.remove(endedFile) // from here on there may be something to resume
	})
	return local, err
}

// LeftOut returns, after Survey, an ErrLeftOut that names the entries which the file
// system cannot hold, or nil. A block that holds nothing else passes its Check.
// Publishing adds those whose names are held by a folder that turns out not to move.
func (t *Transfer) LeftOut() error {
	if tree, ok := t.target.(*tree); ok {
		return tree.plan.leftOutError()
	}
	return nil
}

// Check reports whether the local copy of a block is the one that r describes.
// If so, the block counts as written. buf is scratch space of a block's size.
func (t *Transfer) Check(block uint32, r index.Record, buf []byte) (ok bool, err error) {
	err = t.use(func() error { ok, err = t.target.check(block, r, buf[:r.Length]); return err })
	if ok = ok && err == nil; ok {
		t.symbols.markWritten(block, r.Digest)
	}
	return ok, t.deferDamage(err)
}

// Write stores a block whose bytes are verified. data may be nil if r.Zeros.
func (t *Transfer) Write(block uint32, r index.Record, data []byte) error {
	if r.Zeros {
		data = zeros[:r.Length]
	}
	if len(data) != int(r.Length) {
		return fmt.Errorf("block %d has %d bytes, but its record says %d", block, len(data), r.Length)
	}
	err := t.use(func() error { return t.target.write(block, r, data) })
	if err == nil {
		t.symbols.markWritten(block, r.Digest)
	}
	return t.deferDamage(err)
}

// A Checkpoint is what is new since the last one.
type Checkpoint struct {
	Symbols []Symbols
	Pages   map[uint32][]byte
	Done    int64 // bytes, for List and Resumed
	// Vouched is asked about the blocks [first, end) of each whole file, which is
	// published only if it says yes. Nil says no.
	Vouched func(first, end uint32) bool
}

// Checkpoint makes all progress durable, drops the symbols of the blocks that
// are written, and publishes the files that are whole. It does no I/O when
// nothing is new, and does not retain c.
func (t *Transfer) Checkpoint(c Checkpoint) error {
	return t.fail(t.use(func() error {
		// Symbols are saved whatever else fails, but dropped only once their blocks are durable.
		return t.symbols.update(c.Symbols, func() (durable bool, err error) {
			if err := errors.Join(t.state.savePages(c.Pages), t.state.saveProgress(c.Done)); err != nil {
				return false, err
			}
			if err := t.failed(); err != nil || t.stop.raised.Load() {
				return false, err
			}
			batch := disk.NewBatch(t.state.dir)
			if t.staged != nil {
				batch = disk.NewBatch(t.staged)
			}
			defer batch.Close()
			if len(c.Symbols) > 0 {
				t.state.requirePath()
			}
			if err = t.target.checkpoint(batch, c.Vouched); errors.Is(err, errInterrupted) {
				return false, nil
			}
			return err == nil, err
		})
	}))
}

// Finish publishes all that is left and syncs it, once every block is written
// or checked. It also makes sure that what was published or found unchanged
// earlier is still there, and fails with ErrDamaged if it is not. bytes is the
// size of the content. changed says whether this try or an earlier one has
// created or replaced anything in Out since the last Deliver.
//
// If entries are left out, it publishes the others and returns what LeftOut does. The
// transfer is then not finished, and Close keeps its record of what it has published.
// There is nothing to resume, so List does not show that record.
func (t *Transfer) Finish(bytes int64) (changed bool, err error) {
	err = t.fail(t.use(func() error {
		if err := errors.Join(t.failed(), t.stop.err()); err != nil {
			return err
		}
		if err := t.target.finish(bytes); err != nil {
			return err
		}
		if t.LeftOut() != nil {
			return t.keepOnlyRecords()
		}
		t.finished.Store(true)
		changed = t.state.changedSince(t.state.lastDelivery())
		return nil
	}))
	return changed, cmp.Or(err, t.fail(t.LeftOut()))
}

// keepOnlyRecords drops what no later try needs once all that can be published is:
// the symbols, and the saved run, with which a restart would try again. It also
// notes that the transfer has ended, so that nobody waits for the rest of it.
func (t *Transfer) keepOnlyRecords() error {
	return errors.Join(
		t.state.remove(runFile),
		t.symbols.update(nil, func() (durable bool, err error) { return true, nil }),
		t.state.append(endedFile, nil),
	)
}

// Recheck makes sure, after a successful Finish, that every entry is still under
// its final name. It reads a file again only if its fingerprint or its ctime has changed,
// and repairs modes and mtimes. For any other difference it fails with ErrDamaged.
func (t *Transfer) Recheck() error {
	return t.afterFinish(t.target.recheck)
}

// afterFinish runs work if Finish has succeeded and nothing has failed since.
func (t *Transfer) afterFinish(work func() error) error {
	if err := t.failed(); err != nil {
		return err
	}
	if !t.finished.Load() {
		return errors.New("the transfer is not finished")
	}
	return t.fail(t.use(work))
}

// Interrupt makes long work return soon, with an error that is context.Canceled.
// Later checkpoints still save symbols, pages and progress, but publish nothing.
func (t *Transfer) Interrupt() { t.stop.raised.Store(true) }

// Remove deletes the state and the staged files, and closes the transfer.
func (t *Transfer) Remove() error { return t.end(func() bool { return false }) }

// Close keeps the state for a resume, if there is anything in it. After Close
// or Remove, both do nothing.
func (t *Transfer) Close() error { return t.end(func() bool { return !t.offer.Stream && !t.empty() }) }

// Pause is Close for a transfer whose sender is waiting. It keeps the state even
// if that is empty, since the sender knows this receiver by its ReceiverID.
func (t *Transfer) Pause() error { return t.end(func() bool { return !t.offer.Stream }) }

func (t *Transfer) end(worthKeeping func() bool) (err error) {
	t.Interrupt()
	t.closing.Lock()
	defer t.closing.Unlock()
	if t.closed {
		return nil
	}
	t.closed = true
	defer t.dirs.closeAndTidy()
	if t.target != nil {
		err = t.target.close()
	}
	keep := worthKeeping()
	t.symbols.close()
	t.staged.Close()
	if keep {
		t.folders.release()
		return err
	}
	return errors.Join(err, t.folders.remove())
}

// empty reports whether the transfer's folders surely hold nothing to resume from.
func (t *Transfer) empty() bool {
	names, err := t.state.dir.Names(0)
	for _, name := range names {
		if name != lockName && name != headerFile && name != progressFile && name != endedFile {
			return false
		}
	}
	if t.folders.staging == nil || err != nil {
		return err == nil
	}
	if t.staged == nil {
		return !t.resumed
	}
	names, err = t.staged.Names(1)
	return err == nil && len(names) == 0
}
