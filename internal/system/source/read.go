package source

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"
	"syscall"

	"downpour/internal/protocol/index"
)

// maxIdleFiles bounds the descriptors kept between blocks. It is enough for
// every core to work on a few big files at once.
const maxIdleFiles = 32

// ReadBlock reads a block into buf, which has room for index.BlockSize bytes.
// The bytes are those of the scanned files, or else the error wraps ErrChanged.
func (t *Tree) ReadBlock(block uint32, buf []byte) ([]byte, error) {
	_, length := t.Layout.Block(block)
	buf = buf[:length]
	for p := range t.Layout.Pieces(block) {
		if err := t.readPiece(p.Entry, buf[p.Start:p.End], p.FileOffset); err != nil {
			return nil, t.explain(p.Entry, err)
		}
	}
	return buf, nil
}

func (t *Tree) readPiece(entry int, buf []byte, offset int64) (err error) {
	e := &t.Layout.Entries[entry]
	f := t.idle.take(entry)
	if f == nil {
		if f, err = openFile(t.roots.locate(e.Path), e.TopLevel()); err != nil {
			return err
		}
	}
	err = readUnchanged(f, t.fingerprints[entry], buf, offset)
	if err == nil && e.Size > index.BlockSize {
		t.idle.put(entry, f)
	} else {
		_ = f.Close() // only read
	}
	return err
}

// readUnchanged checks the fingerprint after reading. A write changes a file's times before its bytes,
// so any write that the read saw has changed the fingerprint by then.
func readUnchanged(f *os.File, want fingerprint, buf []byte, offset int64) error {
	if _, err := f.ReadAt(buf, offset); errors.Is(err, io.EOF) {
		return ErrChanged
	} else if err != nil {
		return err
	}
	s, err := statFile(f)
	if err == nil && s.fingerprint() != want {
		return ErrChanged
	}
	return err
}

// explain names the file that could not be read, and tells a change from a fault.
func (t *Tree) explain(entry int, err error) error {
	location := t.roots.locate(t.Layout.Entries[entry].Path)
	s, statErr := statPath(location)
	gone := errors.Is(statErr, fs.ErrNotExist) || errors.Is(statErr, syscall.ENOTDIR) || errors.Is(statErr, syscall.ELOOP)
	if errors.Is(err, ErrChanged) || gone || statErr == nil && s.fingerprint() != t.fingerprints[entry] {
		return fmt.Errorf("%q %w; send again once it is at rest", location, ErrChanged)
	}
	return cannotRead(location, err)
}

// idleFiles keeps big files open between their blocks. It is safe for concurrent
// use: a file is either idle here, or in the hands of one reader.
type idleFiles struct {
	mu     sync.Mutex
	files  []idleFile // the longest idle first
	closed bool
}

type idleFile struct {
	entry int
	file  *os.File
}

// take returns an open file for the entry, or nil.
func (p *idleFiles) take(entry int) *os.File {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.IndexFunc(p.files, func(f idleFile) bool { return f.entry == entry })
	if i < 0 {
		return nil
	}
	f := p.files[i].file
	p.files = slices.Delete(p.files, i, i+1)
	return f
}

func (p *idleFiles) put(entry int, f *os.File) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.files = append(p.files, idleFile{entry, f})
	if p.closed || len(p.files) > maxIdleFiles {
		_ = p.files[0].file.Close() // only read
		p.files = slices.Delete(p.files, 0, 1)
	}
}

func (p *idleFiles) close() (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, f := range p.files {
		err = errors.Join(err, f.file.Close())
	}
	p.files, p.closed = nil, true
	return err
}
