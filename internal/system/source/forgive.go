package source

import (
	"cmp"
	"sync/atomic"
	"time"

	"downpour/internal/protocol/index"
	"downpour/internal/system/wake"
)

// tailSize is how much of a big file's end is read together with its first piece. A file that
// was written anew may begin as it did, but hardly has the same bytes there too.
const tailSize = 4 << 10

// forgiveTouch takes a file's new fingerprint as its own, if it has the listed size and
// mtime, and still has the bytes that were read from it. It reports whether it did.
func (t *Tree) forgiveTouch(entry int) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	f, err := t.open(&t.Layout.Entries[entry])
	if err != nil {
		return false
	}
	defer f.Close()
	s, err := statFile(f)
	now, was := s.fingerprint(), &t.fingerprints[entry]
	if err != nil || now.version != was.version {
		return false
	}
	if now != *was {
		if whole, err := t.reread(f, entry); err != nil || !whole && checkStatus(f, now) != nil {
			return false
		}
		*was = now
	}
	return true
}

// reread returns ErrChanged unless a file still has the bytes that were read from it. It
// also reports whether those are all that were listed.
func (t *Tree) reread(f *file, entry int) (whole bool, err error) {
	size := t.Layout.Entries[entry].Size
	buf := make([]byte, min(size, index.BlockSize))
	first, end := t.Layout.BlocksOf(entry)
	whole = true
	for block := first; block < end && err == nil; block++ {
		offset := int64(block-first) * index.BlockSize
		if sum := t.checksumOf(entry, block).Load(); sum == 0 {
			whole = false
		} else if err = t.stopped(); err == nil {
			err = expectSum(f, buf[:min(size-offset, index.BlockSize)], offset, sum)
		}
	}
	return whole, err
}

// forgiveWrite is for a big file whose mtime has moved while it was being read. If it still has
// its size, its tail and the bytes that were read, it is known by its bytes from then on, as if it
// had a snapshot. It reports whether the piece in the given block may be read again. The fingerprint
// stays, so Changes still has the file.
//
// A file that has grown is not forgiven. Its unread part may have been edited too, and that cut to
// the listed size would be a file that never was. The next try takes a snapshot of it.
func (t *Tree) forgiveWrite(entry int, block uint32) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.checksumOf(entry, block).Load() != 0 {
		return true // another reader came first
	}
	tail, begun := t.tails.Load(entry)
	if !begun {
		return false
	}
	e := &t.Layout.Entries[entry]
	f, err := t.open(e)
	if err != nil {
		return false
	}
	defer f.Close()
	s, err := statFile(f)
	if err != nil || s.kind != kindFile || s.size != e.Size || s.fingerprint().inode != t.fingerprints[entry].inode {
		return false
	}
	unchanged := func() error {
		if sum, err := readTail(f, e.Size); err != nil || sum != tail {
			return ErrChanged
		}
		_, err := t.reread(f, entry)
		return err
	}
	return unchanged() == nil && t.readAhead(f, entry, func() error {
		// As in a scan, a writer is given time to show that it is in the middle of a rewrite.
		time.Sleep(min(busyPause, time.Until(time.Unix(0, s.ctime).Add(busyPause))))
		return unchanged()
	}) == nil
}

// readTail returns the checksum of the tail of a big file that was listed with the given size.
func readTail(f *file, size int64) (uint64, error) {
	return readSum(f, make([]byte, tailSize), size-tailSize)
}

// readAhead enters the checksums of a file's unread pieces, and takes them back unless confirm
// then succeeds. The caller holds mu for writing, so no reader sees them in between.
func (t *Tree) readAhead(f *file, entry int, confirm func() error) (err error) {
	var unread []uint32
	first, end := t.Layout.BlocksOf(entry)
	for block := first; block < end; block++ {
		if t.checksumOf(entry, block).Load() == 0 {
			unread = append(unread, block)
		}
	}
	// The transfer waits meanwhile, so the cores are free.
	var failed atomic.Bool
	err = wake.Parallel(len(unread), func(i int) error {
		if failed.Load() {
			return nil
		}
		buf := blockBuffers.Get().(*[index.BlockSize]byte)
		defer blockBuffers.Put(buf)
		offset := int64(unread[i]-first) * index.BlockSize
		sum, err := readSum(f, buf[:min(t.Layout.Entries[entry].Size-offset, index.BlockSize)], offset)
		if err = cmp.Or(err, t.stopped()); err != nil {
			failed.Store(true)
		}
		t.checksumOf(entry, unread[i]).Store(sum)
		return err
	})
	if err == nil {
		err = confirm()
	}
	if err != nil {
		for _, block := range unread {
			t.checksumOf(entry, block).Store(0)
		}
	}
	return err
}
