// Package source is what a sender reads: it scans paths into a listing, and
// reads the blocks of that listing from the files as they were at the scan.
//
// A scan has two passes, each spread over the cores. The first lists names
// (list.go). The second examines each of them (examine.go) straight into a
// slice of the right size, so a million files are never held twice.
package source

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"downpour/internal/base/fault"
	"downpour/internal/protocol/index"
)

var (
	// ErrUsage is wrapped by errors that only other arguments can fix.
	ErrUsage = errors.New("wrong usage")
	// ErrChanged is wrapped, with the file's name, when a file changed, shrank or vanished since the scan.
	ErrChanged = errors.New("changed while it was being sent")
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
}

// A Tree is the result of a scan. Its methods are safe for concurrent use.
type Tree struct {
	Layout     *index.Layout // entries by Class, then by index.ComparePaths
	Names      []string      // top-level names, sorted
	Fractions  []float64     // for each Class, rising; 0 for the last, which has no priority and holds all folders and links
	Zeros      int64         // bytes that are probably holes
	Unreadable []error       // files and folders that were left out because they cannot be read

	roots        roots
	rules        *rules
	listed       uint64        // the first pass's sum of paths
	fingerprints []fingerprint // for each entry
	omitted      []string      // paths that were listed, but failed the second pass
	idle         idleFiles
}

// Scan lists the files, folders and links at and under paths. Each path is known
// by its last element. Links among paths are followed; those under them are not.
func Scan(ctx context.Context, paths []string, o Options) (*Tree, error) {
	rules, err := newRules(o.Exclude, o.Priorities)
	if err != nil {
		return nil, err
	}
	roots, err := newRoots(paths, o.Name)
	if err != nil {
		return nil, err
	}
	t := &Tree{roots: roots, rules: rules}
	log := &scanLog{progress: o.Progress}
	if err := t.scan(ctx, log); err != nil {
		return nil, err
	}
	if o.Warn != nil {
		slices.Sort(log.warnings)
		for _, message := range append(log.warnings, rules.unmatched()...) {
			o.Warn(message)
		}
	}
	t.Unreadable = log.unreadable
	slices.SortFunc(t.Unreadable, func(a, b error) int { return strings.Compare(a.Error(), b.Error()) })
	switch {
	case len(t.Names) > 0:
		return t, nil
	case len(t.Unreadable) > 0:
		return nil, t.Unreadable[0]
	default:
		return nil, fault.New(ErrUsage, "every path is excluded, so there is nothing to send")
	}
}

func (t *Tree) scan(ctx context.Context, log *scanLog) error {
	l := lister{roots: t.roots, rules: t.rules, log: log}
	top, err := l.list(ctx)
	if err != nil {
		return err
	}
	t.listed = l.sum.Load()
	releaseGarbage(int(l.count.Load()))
	var entries []index.Entry
	entries, t.Fractions = flatten(top, t.rules.fractions)
	releaseGarbage(len(entries))

	found, err := t.examineAll(ctx, entries, log)
	if err != nil {
		return err
	}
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
	releaseGarbage(len(entries))
	log.finish(len(entries))
	awaitNextTick(found.newest)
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

// Changed reports whether a new scan would differ, if only in a file's ctime.
func (t *Tree) Changed(ctx context.Context) (bool, error) {
	l := lister{roots: t.roots, rules: t.rules, log: &scanLog{}, previousCount: len(t.fingerprints)}
	if _, err := l.list(ctx); err != nil {
		return false, err
	}
	if l.sum.Load() != t.listed || t.omittedIsBack() {
		return true, nil
	}
	err := t.inBatches(ctx, len(t.fingerprints), func(x *examiner, from, to int) error {
		for i := from; i < to; i++ {
			was := &t.Layout.Entries[i]
			now := index.Entry{Path: was.Path, Kind: was.Kind, Class: was.Class}
			if s, err := x.examine(&now); err != nil || now != *was || s.fingerprint() != t.fingerprints[i] {
				return ErrChanged
			}
		}
		return nil
	})
	if errors.Is(err, ErrChanged) {
		return true, nil
	}
	return false, err
}

func (t *Tree) omittedIsBack() bool {
	x := examiner{roots: t.roots}
	defer x.close()
	return slices.ContainsFunc(t.omitted, func(path string) bool {
		_, err := x.examine(&index.Entry{Path: path})
		return err == nil || errors.Is(err, errReplaced)
	})
}

// Close releases the files that ReadBlock keeps open.
func (t *Tree) Close() error { return t.idle.close() }
