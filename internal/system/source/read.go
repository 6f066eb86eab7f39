package source

import (
	"errors"
	"io"
	"io/fs"
	"sync/atomic"
	"syscall"

	"downpour/internal/protocol/index"
)

var (
	// errTouched says that a file's ctime has moved, but not its size or its mtime.
	errTouched = errors.New("its status has changed")
	// errWritten says that its size or its mtime has moved, while no byte is known to differ.
	errWritten = errors.New("it was written")
)

// ReadBlock reads a block into buf, which has room for index.BlockSize bytes. It gives
// the same bytes every time, and one version of each file. Any error is a *FileError.
func (t *Tree) ReadBlock(block uint32, buf []byte) ([]byte, error) {
	_, length := t.Layout.Block(block)
	buf = buf[:length]
	for p := range t.Layout.Pieces(block) {
		if kept, ok := t.kept[p.Entry]; ok {
			copy(buf[p.Start:p.End], kept[p.FileOffset:])
			continue
		}
		err := t.readPiece(block, p, buf[p.Start:p.End])
		if errors.Is(err, errUnwatched) {
			if err = t.readTwice(p.Entry, block); err == nil {
				err = t.readPiece(block, p, buf[p.Start:p.End])
			}
		}
		if errors.Is(err, errTouched) && t.forgiveTouch(p.Entry) {
			err = t.readPiece(block, p, buf[p.Start:p.End])
		}
		if errors.Is(err, errWritten) && t.forgiveWrite(p.Entry, block) {
			err = t.readPiece(block, p, buf[p.Start:p.End])
		}
		if err != nil {
			return nil, t.explain(p.Entry, err)
		}
	}
	return buf, nil
}

// checksumOf returns the checksum of the piece that an entry has in a block. From one
// piece to the next, the entry or the block rises and neither falls, so their sum is unique.
func (t *Tree) checksumOf(entry int, block uint32) *atomic.Uint64 {
	return &t.checksums[entry+int(block)]
}

// readPiece judges a piece that was read before by its bytes alone, and any other by its file's status.
func (t *Tree) readPiece(block uint32, p index.Piece, buf []byte) (err error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	e, known := &t.Layout.Entries[p.Entry], t.checksumOf(p.Entry, block)
	first, big := known.Load() == 0, e.Size > index.BlockSize
	f := t.idle.take(p.Entry)
	if f == nil {
		if f, err = t.open(e); err != nil {
			return err
		}
		if first && big {
			if e.Size <= maxReadTwice && staysInMemory(f) {
				_ = f.Close() // only read
				return errUnwatched
			}
			exposeMappedWrites(f)
		}
	}
	sum, err := readSum(f, buf, p.FileOffset)
	if err == nil && first && !big {
		// Writing out many small files would be slow, so they are read twice instead.
		err = expectSum(f, buf, p.FileOffset, sum)
	}
	if err == nil && first {
		err = t.checkUnwritten(f, p.Entry)
	}
	if err == nil && !known.CompareAndSwap(0, sum) && known.Load() != sum {
		err = ErrChanged
	}
	if err == nil && big {
		t.idle.put(p.Entry, f)
	} else {
		_ = f.Close() // only read
	}
	return err
}

func (t *Tree) open(e *index.Entry) (*file, error) {
	return openFile(t.roots.locate(e.Path), e.TopLevel())
}

// readSum fills buf, and returns its checksum.
func readSum(f *file, buf []byte, offset int64) (uint64, error) {
	if _, err := f.ReadAt(buf, offset); errors.Is(err, io.EOF) {
		return 0, ErrChanged
	} else if err != nil {
		return 0, err
	}
	return checksum(buf), nil
}

// expectSum fills buf, and returns ErrChanged unless it has the given checksum.
func expectSum(f *file, buf []byte, offset int64, want uint64) error {
	sum, err := readSum(f, buf, offset)
	if err == nil && sum != want {
		return ErrChanged
	}
	return err
}

// checkUnwritten checks a file's status after the first read of a piece. It also records
// the tail of a big file, for as long as the status still vouches for that.
func (t *Tree) checkUnwritten(f *file, entry int) error {
	size := t.Layout.Entries[entry].Size
	if size <= index.BlockSize || t.hasBegun(entry) {
		return checkStatus(f, t.fingerprints[entry])
	}
	tail, err := readTail(f, size)
	if err == nil {
		err = checkStatus(f, t.fingerprints[entry])
	}
	if err == nil {
		t.tails.Store(entry, tail)
	}
	return err
}

// hasBegun reports whether a piece has been read from a big file that has no snapshot.
func (t *Tree) hasBegun(entry int) bool {
	_, begun := t.tails.Load(entry)
	return begun
}

// checkStatus is called after reading. A write changes a file's times before its bytes,
// so any write that the read saw has changed the fingerprint by then.
func checkStatus(f *file, want fingerprint) error {
	s, err := statFile(f)
	switch got := s.fingerprint(); {
	case err != nil || got == want:
		return err
	case got.version == want.version:
		return errTouched
	default:
		return errWritten
	}
}

// explain names the file that could not be read, and tells a change from a fault.
func (t *Tree) explain(entry int, err error) error {
	path := t.Layout.Entries[entry].Path
	location := t.roots.locate(path)
	s, statErr := statPath(location)
	replaced := statErr == nil && s.fingerprint().version != t.fingerprintOf(entry).version
	if errors.Is(err, errTouched) || errors.Is(err, errWritten) || isGone(err) || isGone(statErr) || replaced {
		err = ErrChanged
	}
	explained := cannotRead(location, err)
	explained.Path = path
	return explained
}

func (t *Tree) fingerprintOf(entry int) fingerprint {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.fingerprints[entry]
}

// isGone reports whether an error says that a path no longer leads to a file.
func isGone(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.ELOOP)
}
