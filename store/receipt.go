package store

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"

	"downpour/internal/system/disk"
)

const (
	// begunSuffix ends the name of a receipt on which work has begun.
	begunSuffix = ".begun"
	// listSuffix ends the name of the file, beside a receipt, that lists its paths for other programs.
	listSuffix = ".changed"
)

// A receiptName is the name of a receipt's file. Such names sort oldest first.
type receiptName struct {
	serial uint64 // the time of the delivery, or more if the clock has gone back
	origin uint64 // the id of the queue that it was delivered to
	begun  bool
}

func (n receiptName) String() string {
	name := fmt.Sprintf("%016x-%016x", n.serial, n.origin)
	if n.begun {
		name += begunSuffix
	}
	return name
}

// list returns the name of the receipt's list of paths, which Begin does not change.
func (n receiptName) list() string {
	n.begun = false
	return n.String() + listSuffix
}

func parseReceiptName(name string) (n receiptName, ok bool) {
	numbers, begun := strings.CutSuffix(name, begunSuffix)
	serial, origin, _ := strings.Cut(numbers, "-")
	n.begun = begun
	n.serial, _ = strconv.ParseUint(serial, 16, 64)
	n.origin, _ = strconv.ParseUint(origin, 16, 64)
	return n, n.String() == name
}

// A Receipt is the durable record of one delivery. It holds no descriptor, and
// reads its file at each call. It is safe for concurrent use. Once it is removed,
// or another process has taken it over, calls fail with fs.ErrNotExist.
type Receipt struct {
	queue *Receipts

	mu   sync.Mutex
	name receiptName
}

// read returns the receipt's frames. It fails with ErrDamaged unless all are good and the facts are among them.
func (r *Receipt) read() (payloads [][]byte, facts []byte, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	err = r.queue.visit(func(dir *disk.Dir) error {
		if _, err := dir.Lstat(r.name.String()); err != nil {
			return err
		}
		var damaged, found bool
		if payloads, damaged, err = readFrames(dir, r.name.String()); err != nil {
			return err
		}
		if facts, found = parseFacts(payloads); damaged || !found {
			return changedOnDisk(dir.Path(r.name.String()))
		}
		return nil
	})
	return payloads, facts, err
}

// Facts returns what Deliver was given. A damaged receipt gives ErrDamaged, beside the facts if they survive.
func (r *Receipt) Facts() ([]byte, error) {
	_, facts, err := r.read()
	return facts, err
}

// Changed returns the files, links and folders that were created or replaced, as
// slash-separated paths within Out, sorted and without repeats. A damaged receipt
// gives ErrDamaged, beside the paths that survive.
func (r *Receipt) Changed() ([]string, error) {
	payloads, _, err := r.read()
	return parsePaths(payloads), err
}

// ChangedFile writes the paths of Changed, each with a NUL after it, to a file
// beside the receipt, and returns its absolute path. Remove deletes that file too.
func (r *Receipt) ChangedFile() (path string, err error) {
	changed, err := r.Changed()
	if err != nil {
		return "", err
	}
	var list []byte
	for _, path := range changed {
		list = append(append(list, path...), 0)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	err = r.queue.visit(func(dir *disk.Dir) error {
		name := r.name.list()
		err := dir.With(name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, func(f *disk.File) error { return f.WriteAt(list, 0) })
		if err != nil {
			_ = dir.Remove(name) // if this fails too, Remove tries again
			return err
		}
		path, err = filepath.Abs(dir.Path(name))
		return err
	})
	return path, err
}

// Begun reports whether Begin was called, in this process or an earlier one.
func (r *Receipt) Begun() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.name.begun
}

// Begin durably notes that work on the receipt has begun.
func (r *Receipt) Begin() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.queue.visit(func(dir *disk.Dir) error {
		begun := r.name
		begun.begun = true
		if err := dir.Rename(r.name.String(), dir, begun.String(), dir, true); err != nil {
			return err
		}
		r.name = begun
		return dir.Sync(".")
	})
}

// Remove durably deletes the receipt.
func (r *Receipt) Remove() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.queue.visit(func(dir *disk.Dir) error {
		if _, err := dir.Lstat(r.name.String()); err != nil {
			return err
		}
		_ = dir.RemoveAll(r.name.list()) // one that is still in use is left for the next takeover
		if err := dir.RemoveAll(r.name.String()); err != nil {
			return err
		}
		return dir.Sync(".")
	})
}
