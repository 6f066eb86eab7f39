package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"sync"
	"time"

	"downpour/internal/system/disk"
)

// queuePrefix starts the name of a folder of receipts, in the state folder.
const queuePrefix = "receipts-"

// Receipts is one process's queue of receipts. It is safe for concurrent use.
type Receipts struct {
	store *Store
	id    uint64

	mu     sync.Mutex
	dirs   *storeDirs // nil once it is closed
	folder *lockedDir
	newest uint64 // the highest serial so far
}

// OpenReceipts makes a queue for this process, and moves into it the receipts of
// ended processes with the same Options.Subscriber. It returns those, oldest first,
// and warns of the others. While a queue is open, the store's transfers log the
// paths that they change.
func (s *Store) OpenReceipts() (*Receipts, []*Receipt, error) {
	q := &Receipts{store: s, id: randomID()}
	if err := q.lockFolder(); err != nil {
		return nil, nil, fmt.Errorf("cannot keep receipts: %w", err)
	}
	s.queues.Add(1)
	left, err := q.takeOver()
	if err != nil {
		return nil, nil, errors.Join(fmt.Errorf("cannot take over earlier receipts: %w", err), q.Close())
	}
	return q, left, nil
}

// logsChanges reports whether anybody will ask for the paths that a transfer changes.
func (s *Store) logsChanges() bool { return s.queues.Load() > 0 }

func (q *Receipts) folderName() string { return folderName(q.store.owner().queuePrefix(), q.id) }

// lockFolder durably creates the queue's folder and locks it, in place of any that it had.
func (q *Receipts) lockFolder() error {
	var folder *lockedDir
	dirs, err := q.store.enterDirs(func(dirs *storeDirs) error {
		lock, err := dirs.state.Lock(lockName, briefLockWait) // or takeOver could find the folder before it is locked
		if err != nil {
			return err
		}
		defer lock.Release()
		if folder, err = lockDir(dirs.state, q.folderName()); err != nil {
			return err
		}
		if err = dirs.syncState(); err != nil {
			folder.releaseAndTidy()
		}
		return err
	})
	if err != nil {
		return err
	}
	if q.dirs != nil {
		q.folder.release()
		q.dirs.close()
	}
	q.dirs, q.folder = dirs, folder
	return nil
}

// takeOver empties its owner's queues that no process holds into this one, and returns their receipts.
func (q *Receipts) takeOver() ([]*Receipt, error) {
	lock, err := q.dirs.state.Lock(lockName, briefLockWait)
	if err != nil {
		return nil, err
	}
	defer lock.Release()
	q.store.reportOtherQueues(q.dirs.state)
	prefix := q.store.owner().queuePrefix()
	ids, err := folderIDs(q.dirs.state, prefix)
	if err != nil {
		return nil, err
	}
	for _, id := range ids {
		if id == q.id {
			continue
		}
		if err := q.takeFrom(folderName(prefix, id)); err != nil && !errors.Is(err, errBusy) && !isGone(err) {
			return nil, err
		}
	}
	names, err := receiptsIn(q.folder.Dir)
	receipts := make([]*Receipt, len(names))
	for i, name := range names {
		receipts[i], q.newest = &Receipt{queue: q, name: name}, name.serial
	}
	return receipts, err
}

func (q *Receipts) takeFrom(folder string) error {
	other, err := lockDir(q.dirs.state, folder)
	if err != nil {
		return err
	}
	defer other.releaseAndTidy()
	// A process that has just closed its queue may still rename a receipt, so look until none is left.
	for {
		names, err := receiptsIn(other.Dir)
		if err != nil {
			return err
		} else if len(names) == 0 {
			removeLists(other.Dir)
			return nil
		}
		for _, name := range names {
			if err := other.Rename(name.String(), q.folder.Dir, name.String(), q.dirs.state, true); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			// A rename between two names of one file does nothing, and a power cut can leave such a pair.
			if err := other.Remove(name.String()); err != nil {
				return err
			}
		}
		if err := cmp.Or(q.folder.Sync("."), other.Sync(".")); err != nil {
			return err
		}
	}
}

// removeLists deletes the lists of paths that a killed process left in its queue. One that stays does no harm.
func removeLists(dir *disk.Dir) {
	names, _ := dir.Names(0)
	for _, name := range names {
		if strings.HasSuffix(name, listSuffix) {
			_ = dir.RemoveAll(name)
		}
	}
}

// receiptsIn lists a queue's folder, oldest first.
func receiptsIn(dir *disk.Dir) (receipts []receiptName, err error) {
	names, err := dir.Names(0)
	slices.Sort(names)
	for _, name := range names {
		if parsed, ok := parseReceiptName(name); ok {
			receipts = append(receipts, parsed)
		}
	}
	return receipts, err
}

// add durably moves a file into the queue, as its newest receipt.
func (q *Receipts) add(from *disk.Dir, file string) (*Receipt, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.dirs == nil {
		return nil, fmt.Errorf("the queue of receipts: %w", fs.ErrClosed)
	}
	if _, err := q.folder.Lstat(lockName); errors.Is(err, fs.ErrNotExist) { // somebody has deleted the folder
		if err := q.lockFolder(); err != nil {
			return nil, err
		}
	}
	q.newest = max(q.newest+1, uint64(max(time.Now().UnixNano(), 0)))
	name := receiptName{serial: q.newest, origin: q.id}
	if err := from.Rename(file, q.folder.Dir, name.String(), q.dirs.state, false); err != nil {
		return nil, err
	}
	return &Receipt{queue: q, name: name}, cmp.Or(q.folder.Sync("."), from.Sync("."))
}

// Close gives the queue up, and leaves nothing behind if it is empty. Its receipts
// can still be used, until another process takes them over. A nil queue has nothing to close.
func (q *Receipts) Close() error {
	if q == nil {
		return nil
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.dirs != nil {
		q.store.queues.Add(-1)
		q.folder.releaseAndTidy()
		q.dirs.closeAndTidy()
		q.dirs, q.folder = nil, nil
	}
	return nil
}

// visit opens the queue's folder for one call, whether or not the queue is closed.
func (q *Receipts) visit(use func(*disk.Dir) error) error {
	dirs, err := q.store.findDirs()
	if dirs != nil {
		defer dirs.closeAndTidy()
	}
	if dirs == nil || dirs.state == nil {
		return cmp.Or(err, fmt.Errorf("the queue of receipts: %w", fs.ErrNotExist))
	}
	dir, err := dirs.state.Sub(q.folderName())
	if err != nil {
		return err
	}
	err = use(dir)
	dir.Close()
	_ = dirs.state.Remove(q.folderName()) // fails while it holds a receipt, or the lock of an open queue
	return err
}
