package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"downpour/internal/protocol/wire"
	"downpour/internal/system/disk"
)

const (
	// blocksPerSymbolFile is how many neighbouring blocks share a symbol file. All their symbols
	// take about half of maxSymbolFileBytes, and fewer symbol files mean fewer syncs.
	blocksPerSymbolFile = 512
	maxSymbolFileBytes  = 1 << 30
	// maxCommitBytes bounds a transaction, which bbolt holds in memory twice.
	maxCommitBytes = 8 << 20
	// maxCommitGrowth allows for the segment that crosses that bound, and for the pages that bbolt rewrites.
	maxCommitGrowth = 3 * maxCommitBytes
	// A transaction that adds minSpacedBytes ends with so many spacers.
	minSpacedBytes, spacers = 4 * boltPageSize, 4
)

func symbolFileName(number uint32) string { return fmt.Sprintf("symbols-%d.db", number) }

func symbolFileNumber(name string) (uint32, bool) {
	number, _ := strconv.ParseUint(strings.TrimSuffix(strings.TrimPrefix(name, "symbols-"), ".db"), 10, 32)
	return uint32(number), name == symbolFileName(uint32(number))
}

// A symbolFile is the bbolt file for one range of blocks. It exists only while it
// holds symbols, since such a file never shrinks. Any goroutines may read it
// while one changes it.
type symbolFile struct {
	dir    *disk.Dir
	warn   warnFunc
	name   string
	broken atomic.Bool  // damage was found: the next change starts a new file
	size   atomic.Int64 // after the last transaction

	mu sync.RWMutex // held for reading while db is in use
	db *boltFile    // nil while closed
}

func newSymbolFile(dir *disk.Dir, warn warnFunc, number uint32) *symbolFile {
	s := &symbolFile{dir: dir, warn: warn, name: symbolFileName(number)}
	if info, err := dir.Lstat(s.name); err == nil { // otherwise it is new, or opening it will fail too
		s.size.Store(info.Size())
	}
	return s
}

// mappedBytes returns the address space that the open file takes once it has grown by some bytes.
func (s *symbolFile) mappedBytes(growth int64) int64 { return boltMapping(s.size.Load() + growth) }

func (s *symbolFile) close() { processMappings.close(s) }

// closeIfIdle closes the file unless it is in use. The next use opens it again.
func (s *symbolFile) closeIfIdle() bool {
	if !s.mu.TryLock() {
		return false
	}
	defer s.mu.Unlock()
	s.db.close()
	s.db = nil
	return true
}

func (s *symbolFile) remove() error {
	defer s.close()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.db.close()
	s.db = nil
	if err := s.dir.RemoveAll(s.name); err != nil {
		return err
	}
	s.broken.Store(false)
	s.size.Store(0)
	return nil
}

// transact runs one transaction. Only one that writes creates the file.
func (s *symbolFile) transact(write bool, work func(*boltFile, *bolt.Tx) error) error {
	var growth int64
	if write {
		growth = maxCommitGrowth
	}
	defer processMappings.release(processMappings.reserve(s, growth))
	for {
		s.mu.RLock()
		if s.db != nil {
			defer s.mu.RUnlock()
			if write {
				defer s.noteSize()
			}
			return s.noteDamage(s.db.transact(write, work))
		}
		s.mu.RUnlock()
		if err := s.open(write); err != nil {
			return s.noteDamage(err)
		}
	}
}

// noteSize is called while the file is open.
func (s *symbolFile) noteSize() {
	if size, err := s.db.file.Size(); err == nil {
		s.size.Store(size)
	}
}

func (s *symbolFile) open(create bool) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.db == nil {
		s.db, err = openBoltFile(s.dir, s.name, create)
	}
	return err
}

func (s *symbolFile) noteDamage(err error) error {
	if errors.Is(err, errBadBolt) && !s.broken.Swap(true) {
		s.warn("giving up the symbols in %s: %v", s.dir.Path(s.name), err)
	}
	return err
}

// read calls use with the good catalog entries under a prefix, and reports
// whether that succeeded. A symbol file that is missing or broken is no error.
func (s *symbolFile) read(prefix []byte, use func(*boltFile, *bolt.Tx, []catalogEntry) error) (ok bool, err error) {
	if s.broken.Load() {
		return false, nil
	}
	damaged := false
	err = s.transact(false, func(f *boltFile, tx *bolt.Tx) error {
		catalog := tx.Bucket(catalogBucket)
		if catalog == nil {
			return nil
		}
		var entries []catalogEntry
		c := catalog.Cursor()
		for key, value := c.Seek(prefix); key != nil && bytes.HasPrefix(key, prefix); key, value = c.Next() {
			if e, ok := parseCatalogEntry(key, value); ok {
				entries = append(entries, e)
			} else {
				damaged = true
			}
		}
		return use(f, tx, entries)
	})
	if damaged {
		s.warnOfDamage()
	}
	if errors.Is(err, errBadBolt) || errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}

func (s *symbolFile) warnOfDamage() {
	s.warn("skipped damaged symbols in %s", s.dir.Path(s.name))
}

func (s *symbolFile) kept() (kept []Kept) {
	_, err := s.read(nil, func(_ *boltFile, _ *bolt.Tx, entries []catalogEntry) error {
		for _, e := range entries {
			if n := len(kept) - 1; n >= 0 && kept[n] == (Kept{e.block, e.digest, e.symbolSize, kept[n].Count, e.form}) {
				kept[n].Count += e.count
			} else {
				kept = append(kept, Kept{e.block, e.digest, e.symbolSize, e.count, e.form})
			}
		}
		return nil
	})
	if err != nil {
		s.warn("going on without some kept symbols: %v", err)
	}
	return kept
}

// load copies a block's segments out before it calls add, so that add runs outside any transaction.
func (s *symbolFile) load(key blockKey, form wire.Form, symbolSize int, add func(id uint32, symbol []byte)) error {
	buf := getBuffer()
	defer buf.release()
	var found []catalogEntry
	damaged := false
	ok, err := s.read(key.prefix(), func(f *boltFile, tx *bolt.Tx, entries []catalogEntry) (err error) {
		var segments [][]byte
		size := 0
		for _, e := range slices.DeleteFunc(entries, func(e catalogEntry) bool { return e.symbolSize != symbolSize || e.form != form }) {
			if segment := tx.Bucket(segmentsBucket).Get(e.segmentKey()); len(segment) == e.segmentLen() {
				f.prefetch(segment)
				found, segments = append(found, e), append(segments, segment)
				size += len(segment)
			} else {
				damaged = true
			}
		}
		buf.bytes = slices.Grow(buf.bytes, size)
		for i := 0; i < len(segments) && err == nil; i++ {
			buf.bytes, err = f.appendValue(buf.bytes, segments[i])
		}
		return err
	})
	if !ok {
		return err
	}
	segments := buf.bytes
	for _, e := range found {
		damaged = !e.parseSegment(segments[:e.segmentLen()], add) || damaged
		segments = segments[e.segmentLen():]
	}
	if damaged {
		s.warnOfDamage()
	}
	return nil
}

// A symbolChange is one checkpoint's work on one symbol file.
type symbolChange struct {
	add  []Symbols
	drop []blockKey
}

func (s *symbolFile) change(c symbolChange) error {
	restarted := false
	for len(c.add) > 0 || len(c.drop) > 0 {
		if s.broken.Load() {
			if err := s.remove(); err != nil {
				return err
			}
		}
		rest, err := s.commit(c)
		if errors.Is(err, bolterrors.ErrMaxSizeReached) { // only symbols that never decode can fill it
			err = s.noteDamage(fmt.Errorf("%w: it is full", errBadBolt))
		}
		if errors.Is(err, errBadBolt) && !restarted {
			restarted = true
			continue
		} else if err != nil {
			return fmt.Errorf("cannot keep symbols in %s: %w", s.dir.Path(s.name), err)
		}
		c = symbolChange{add: rest}
	}
	return nil
}

// errNoSymbolsLeft ends a transaction that would leave nothing: deleting the file is cheaper.
var errNoSymbolsLeft = errors.New("the symbol file is empty")

// commit makes all drops and as many additions as fit one transaction, and returns the rest.
func (s *symbolFile) commit(c symbolChange) (rest []Symbols, err error) {
	buf := getBuffer()
	defer buf.release()
	err = s.transact(true, func(_ *boltFile, tx *bolt.Tx) error {
		segments, segmentsErr := tx.CreateBucketIfNotExists(segmentsBucket)
		catalog, catalogErr := tx.CreateBucketIfNotExists(catalogBucket)
		if err := errors.Join(segmentsErr, catalogErr); err != nil {
			return err
		}
		if err := dropEntries(catalog, c.drop); err != nil {
			return err
		}
		if len(c.add) == 0 {
			if key, _ := catalog.Cursor().First(); key == nil {
				return errNoSymbolsLeft
			}
		}
		rest, err = addSegments(segments, catalog, c.add, buf)
		return err
	})
	if errors.Is(err, errNoSymbolsLeft) {
		return nil, s.remove()
	}
	return rest, err
}

func dropEntries(catalog *bolt.Bucket, blocks []blockKey) error {
	var keys [][]byte
	for _, block := range blocks {
		c, prefix := catalog.Cursor(), block.prefix()
		for key, _ := c.Seek(prefix); len(key) >= entryKeyLen && bytes.HasPrefix(key, prefix); key, _ = c.Next() {
			keys = append(keys, bytes.Clone(key))
		}
	}
	for _, key := range keys {
		if err := catalog.Delete(key); err != nil {
			return err
		}
	}
	return nil
}

// addSegments adds up to maxCommitBytes, from buf, and returns the rest.
func addSegments(segments, catalog *bolt.Bucket, all []Symbols, buf *buffer) (rest []Symbols, err error) {
	n, size := 0, 0
	for ; n < len(all) && size < maxCommitBytes; n++ {
		size += newCatalogEntry(all[n]).segmentLen()
	}
	buf.bytes = slices.Grow(buf.bytes, size)
	segments.FillPercent = 1
	for _, symbols := range all[:n] {
		e, start := newCatalogEntry(symbols), len(buf.bytes)
		if e.serial, err = segments.NextSequence(); err != nil {
			return nil, err
		}
		if buf.bytes, err = e.appendSegment(buf.bytes, symbols); err != nil {
			return nil, err
		}
		if err := errors.Join(segments.Put(e.segmentKey(), buf.bytes[start:]), catalog.Put(e.key(), e.value())); err != nil {
			return nil, err
		}
	}
	if size >= minSpacedBytes {
		err = addSpacers(segments)
	}
	return all[n:], err
}

// addSpacers appends empty values, which no catalog entry names. bbolt splits no leaf of up to four values,
// however large they are, so without these each transaction would write the last one's segments again.
func addSpacers(segments *bolt.Bucket) error {
	for range spacers {
		serial, err := segments.NextSequence()
		if err == nil {
			err = segments.Put(catalogEntry{serial: serial}.segmentKey(), nil)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
