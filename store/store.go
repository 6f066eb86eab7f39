// Package store keeps what a receiver has heard, and publishes files once they are whole.
package store

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"time"

	"downpour/internal/index"
	"downpour/internal/spans"
)

// Errors that a receiver acts on.
var (
	ErrBusy    = errors.New("another receiver is writing this transfer to the same folder")
	ErrDamaged = errors.New("bytes kept on disk are damaged")
)

// Info describes an unfinished transfer.
type Info struct {
	ID, Name    string
	Files       int
	Bytes, Done int64
	Updated     time.Time
	Active      bool
	DiskBytes   int64
	Settings    map[string]string
}

// List returns the unfinished transfers.
func List(out, state string) ([]Info, error) { return nil, nil }

// Clean removes the unfinished transfers that no receiver holds.
func Clean(out, state string) (removed []Info, err error) { return nil, nil }

// Options say where a Store writes.
type Options struct {
	Out, State string
	Settings   map[string]string
	Warn       func(message string)
}

// A Store is one output folder.
type Store struct {
	root    *os.Root
	applied sync.Map
}

// Open opens a store.
func Open(o Options) (*Store, error) {
	if err := os.MkdirAll(o.Out, 0o777); err != nil {
		return nil, err
	}
	root, err := os.OpenRoot(o.Out)
	return &Store{root: root}, err
}

// Close releases the store.
func (s *Store) Close() error { return s.root.Close() }

// Holds reports whether something exists under a top-level name.
func (s *Store) Holds(name string) bool { return false }

// Prune drops old unfinished transfers.
func (s *Store) Prune(keep int) error { return nil }

// Applied is a subscriber's memory of a transfer.
type Applied struct {
	ID, Digest index.Digest
	Start      int64
}

// Applied returns what was last recorded.
func (s *Store) Applied(signer []byte, name string) (Applied, bool) {
	v, _ := s.applied.Load(string(signer) + name)
	a, ok := v.(Applied)
	return a, ok
}

// SetApplied records a transfer.
func (s *Store) SetApplied(signer []byte, names []string, a Applied) error {
	for _, name := range names {
		s.applied.Store(string(signer)+name, a)
	}
	return nil
}

// An Offer is what a sender announces.
type Offer struct {
	ID                index.Digest
	Name              string
	Files             int
	Bytes, Zeros      int64
	Stream, Overwrite bool
}

// A Transfer is one transfer's state.
type Transfer struct {
	root    *os.Root
	offer   Offer
	id      uint64
	layout  *index.Layout
	mu      sync.Mutex
	symbols []Symbols
}

// Begin opens the state for an offer.
func (s *Store) Begin(o Offer) (*Transfer, error) {
	var id [8]byte
	_, _ = rand.Read(id[:])
	return &Transfer{root: s.root, offer: o, id: binary.BigEndian.Uint64(id[:])}, nil
}

// ReceiverID identifies this receiver.
func (t *Transfer) ReceiverID() uint64 { return t.id }

// Resumed reports earlier progress.
func (t *Transfer) Resumed() (done int64, ok bool) { return 0, false }

// Pages returns the saved pages.
func (t *Transfer) Pages() map[uint32][]byte { return nil }

// Kept counts a block's symbols on disk.
type Kept struct {
	Block             uint32
	Digest            index.Digest
	SymbolSize, Count int
}

// Kept lists the symbols on disk.
func (t *Transfer) Kept() []Kept { return nil }

// Survey prepares for a listing.
func (t *Transfer) Survey(l *index.Layout) (local spans.Set, err error) {
	t.layout = l
	return nil, nil
}

// Check reports whether the local copy is this block.
func (t *Transfer) Check(block uint32, r index.Record, buf []byte) (bool, error) { return false, nil }

// Write stores a verified block.
func (t *Transfer) Write(block uint32, r index.Record, data []byte) error {
	if data == nil {
		data = make([]byte, r.Length)
	}
	if t.offer.Stream {
		return t.write(t.offer.Name, data, r.Offset)
	}
	for p := range t.layout.Pieces(block) {
		if err := t.write(t.layout.Entries[p.Entry].Path, data[p.Start:p.End], p.FileOffset); err != nil {
			return err
		}
	}
	return nil
}

func (t *Transfer) write(name string, data []byte, at int64) error {
	if err := t.root.MkdirAll(filepath.Dir(name), 0o777); err != nil {
		return err
	}
	f, err := t.root.OpenFile(name, os.O_CREATE|os.O_WRONLY, 0o666)
	if err != nil {
		return err
	}
	_, err = f.WriteAt(data, at)
	return errors.Join(err, f.Close())
}

// Symbols are new symbols of one block.
type Symbols struct {
	Block      uint32
	Digest     index.Digest
	SymbolSize int
	IDs        []uint32
	Data       [][]byte
}

// A Checkpoint is what is new since the last.
type Checkpoint struct {
	Symbols []Symbols
	Pages   map[uint32][]byte
	Done    int64
	Vouched func(first, end uint32) bool
}

// Checkpoint saves progress.
func (t *Transfer) Checkpoint(c Checkpoint) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range c.Symbols {
		var all []byte
		for _, d := range s.Data {
			all = append(all, d...)
		}
		s.IDs, s.Data = append([]uint32(nil), s.IDs...), [][]byte{all}
		t.symbols = append(t.symbols, s)
	}
	return nil
}

// Load yields kept symbols.
func (t *Transfer) Load(d index.Digest, symbolSize int, add func(id uint32, symbol []byte)) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range t.symbols {
		if s.Digest == d && s.SymbolSize == symbolSize {
			for i, id := range s.IDs {
				add(id, s.Data[0][i*symbolSize:][:symbolSize])
			}
		}
	}
	return nil
}

// Discard drops a digest's symbols.
func (t *Transfer) Discard(d index.Digest) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := range t.symbols {
		if t.symbols[i].Digest == d {
			t.symbols[i].IDs = nil
		}
	}
	return nil
}

// Finish publishes the rest.
func (t *Transfer) Finish(bytes int64) (changed bool, err error) {
	if t.offer.Stream {
		return true, t.write(t.offer.Name, nil, 0)
	}
	for _, e := range t.layout.Entries {
		switch e.Kind {
		case index.Folder:
			err = errors.Join(err, t.root.MkdirAll(e.Path, 0o777))
		case index.Symlink:
			err = errors.Join(err, t.root.MkdirAll(filepath.Dir(e.Path), 0o777), t.root.Symlink(e.Target, e.Path))
		default:
			err = errors.Join(err, t.write(e.Path, nil, 0), t.root.Chmod(e.Path, os.FileMode(e.Mode&0o777)), t.root.Chtimes(e.Path, time.Time{}, time.Unix(0, e.MTime)))
		}
	}
	return true, err
}

// Remove deletes the state.
func (t *Transfer) Remove() error { return nil }

// Close keeps the state.
func (t *Transfer) Close() error { return nil }

// Interrupt ends long work.
func (t *Transfer) Interrupt() {}
