// Package source is what a sender reads: it scans paths into a listing, and
// reads the blocks of that listing from the files as they were at the scan.
//
// A scan has two passes, each spread over the cores. The first lists names
// (list.go). The second examines each of them (examine.go) straight into a
// slice of the right size, so a million files are never held twice.
//
// Every file is read as one version that it really had. As a rule its status shows
// that it has not changed (read.go). A file that may be in use is instead read during
// the scan, and is then known by its bytes, so that it may grow (snapshot.go).
// If it is small, those bytes are kept, so that it may change in any way. A file
// whose status moves while it is being read may still go on by its bytes (forgive.go).
package source

import (
	"context"
	"fmt"
	"slices"
	"sort"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"downpour/internal/base/fault"
	"downpour/internal/protocol/index"
)

// A Priority puts the files that Glob matches ahead of the rest. A file that
// several priorities match takes the smallest Fraction.
type Priority struct {
	Glob     string
	Fraction float64 // of a one-way pass that recovers the files: above 0, at most 1
}

// Options adjust a scan. Warn and Progress may be nil, and are never called concurrently.
type Options struct {
	Name       string // renames a single path
	Exclude    []string
	Priorities []Priority
	Warn       func(message string)
	Progress   func(entries int) // called now and then
	// Choose, unless it is nil, says what to do with each file. It is never called concurrently.
	Choose func(File) Choice
	// Again says that the paths were scanned before. One that is missing now is then only unreadable.
	Again bool
	// Keep is the memory for the bytes of small snapshots. Nothing that happens to such a file can fail a read.
	Keep int64
}

// A Tree is the result of a scan. Its methods are safe for concurrent use.
type Tree struct {
	Layout     *index.Layout // entries by Class, then by index.ComparePaths
	Names      []string      // top-level names, sorted
	Fractions  []float64     // for each Class, rising; 0 for the last, which has no priority and holds all folders and links
	Zeros      int64         // bytes that are probably holes
	Unreadable []*FileError  // files and folders that were left out because they cannot be read
	// Withheld has the paths that Options.Choose left out. Rewritten has those that were
	// left out because their bytes changed during the scan.
	Withheld, Rewritten []string

	roots roots
	rules *rules
	idle  idleFiles
	// checksums has one for each piece that has been read, and 0 for the others. See checksumOf.
	checksums []atomic.Uint64
	// kept has the bytes of some small files, by entry. It does not change after the scan.
	kept map[int][]byte
	// tails has the checksum of each big file's tail, by entry, once it has begun to be read. See tailSize.
	tails sync.Map
	// exposures has an exposure for each entry.
	exposures []atomic.Uint32
	began     time.Time // the scan
	// stopped returns an error once the context of the scan has ended. That cuts long reads short.
	stopped func() error

	// mu is held for reading while a piece is read, so that no read straddles a change of a fingerprint.
	mu           sync.RWMutex
	fingerprints []fingerprint // for each entry
}

// Scan lists the files, folders and links at and under paths. Each path is known
// by its last element. Links among paths are followed; those under them are not.
// The tree has no Names if all that it could have held is Withheld or Rewritten.
func Scan(ctx context.Context, paths []string, o Options) (*Tree, error) {
	rules, err := newRules(o.Exclude, o.Priorities)
	if err != nil {
		return nil, err
	}
	if !o.Again {
		if err := checkPaths(paths); err != nil {
			return nil, err
		}
	}
	roots, err := newRoots(paths, o.Name)
	if err != nil {
		return nil, err
	}
	t := &Tree{roots: roots, rules: rules, began: time.Now(), stopped: ctx.Err}
	log := &scanLog{progress: o.Progress}
	if err := t.scan(ctx, o, log); err != nil {
		return nil, err
	}
	if o.Warn != nil {
		slices.Sort(log.warnings)
		for _, message := range append(log.warnings, rules.unmatched()...) {
			o.Warn(message)
		}
	}
	t.Unreadable = log.unreadable
	slices.SortFunc(t.Unreadable, func(a, b *FileError) int { return strings.Compare(a.Error(), b.Error()) })
	switch {
	case len(t.Names)+len(t.Withheld)+len(t.Rewritten) > 0:
		return t, nil
	case len(t.Unreadable) > 0:
		return nil, t.Unreadable[0]
	default:
		return nil, fault.New(ErrUsage, "every path is excluded, so there is nothing to send")
	}
}

func (t *Tree) scan(ctx context.Context, o Options, log *scanLog) error {
	l := lister{roots: t.roots, rules: t.rules, log: log}
	top, err := l.list(ctx)
	if err != nil {
		return err
	}
	releaseGarbage(int(l.count.Load()))
	var entries []index.Entry
	entries, t.Fractions = flatten(top, t.rules.fractions)
	releaseGarbage(len(entries))

	found, err := t.examineAll(ctx, entries, log)
	if err != nil {
		return err
	}
	for path := range found.disks {
		if folder := writableMount(t.roots.locate(path)); folder != "" {
			log.warn("%q is mounted read-write at %q, so its copy may be inconsistent: unmount it, or send a snapshot", t.roots.locate(path), folder)
		}
	}
	watched := t.selectFiles(entries, o.Choose, found)
	selectKept(watched, o.Keep)
	if err := t.takeSnapshots(ctx, watched, found.newest); err != nil {
		return err
	}
	t.applySnapshots(watched, entries, found.failed, log)
	entries = t.omit(entries, found.failed)
	if err := checkSize(entries); err != nil {
		return err
	}
	for i := range entries {
		if entries[i].TopLevel() {
			t.Names = append(t.Names, entries[i].Path)
		}
	}
	slices.Sort(t.Names)
	releaseGarbage(len(entries))
	t.Layout, t.Zeros = index.NewLayout(entries), found.zeros
	t.initChecksums(watched)
	t.exposures = make([]atomic.Uint32, len(entries))
	releaseGarbage(len(entries))
	log.finish(len(entries))
	return nil
}

func checkSize(entries []index.Entry) error {
	room := int64(index.MaxBytes)
	for i := range entries {
		if room -= entries[i].Size; room < 0 {
			return fmt.Errorf("a transfer holds at most %d TiB; send the files in several", index.MaxBytes>>40)
		}
	}
	return nil
}

// clockTick is the coarsest step of the clock that kernels stamp files with.
const clockTick = 10 * time.Millisecond

// awaitNextTick waits until the clock tick of the newest change has passed. A second write within that
// tick would leave the file's times unchanged and go unnoticed, so nothing is read until then.
func awaitNextTick(newest int64) {
	time.Sleep(min(2*clockTick, time.Until(time.Unix(0, newest).Add(2*clockTick))))
}

// KeptBytes returns the part of Options.Keep that the tree uses.
func (t *Tree) KeptBytes() (total int64) {
	for _, kept := range t.kept {
		total += int64(len(kept)) + keptOverhead
	}
	return total
}

// Locate returns where the entry with the given path lies on disk.
func (t *Tree) Locate(path string) string { return t.roots.locate(path) }

// Lists reports whether the listing has a path.
func (t *Tree) Lists(path string) bool {
	_, ok := t.find(path)
	return ok
}

// find returns the position of a path in the listing.
func (t *Tree) find(path string) (entry int, ok bool) {
	for class := 0; class < len(t.Fractions) && !ok; class++ {
		entry, ok = sort.Find(len(t.Layout.Entries), func(i int) int {
			e := &t.Layout.Entries[i]
			if int(e.Class) != class {
				return class - int(e.Class)
			}
			return index.ComparePaths(path, e.Path)
		})
	}
	return entry, ok
}

// Close releases the files that ReadBlock keeps open.
func (t *Tree) Close() error { return t.idle.close() }
