package source

import (
	"context"
	"errors"
	"slices"
	"sync"

	"downpour/internal/protocol/index"
)

// A ChangeKind says how a path differs from the listing.
type ChangeKind uint8

// The kinds of change.
const (
	Written       ChangeKind = iota // a file is new, or may have other bytes
	FolderChanged                   // a folder is new, or has another mode or mtime
	Relabelled                      // a file has only another mode, or a link is new or differs
	Gone                            // it has vanished
	Unreadable                      // it is there, but could not be listed as it was
)

// A Change is one way in which a new scan would differ.
type Change struct {
	Path string
	Kind ChangeKind
	// Version is as in File.
	Version uint64
}

// Changes returns how a new scan that withholds nothing would differ, by path. A file of which
// only the ctime has moved is read, and has not changed if its bytes are the same. A write
// through a memory map may be found only by a later call (mapped.go).
func (t *Tree) Changes(ctx context.Context) (changes []Change, err error) {
	var mu sync.Mutex
	note := func(c Change, changed bool) {
		if changed {
			mu.Lock()
			defer mu.Unlock()
			changes = append(changes, c)
		}
	}
	l := lister{roots: t.roots, rules: t.rules, log: &scanLog{}, previousCount: len(t.fingerprints)}
	l.found = func(path string, folder bool) {
		if !t.Lists(path) {
			note(t.examineNew(path, folder))
		}
	}
	if _, err := l.list(ctx); err != nil {
		return nil, err
	}
	var hiding []unexposedFile
	err = t.inBatches(ctx, len(t.fingerprints), func(x *examiner, from, to int) error {
		for i := from; i < to; i++ {
			c, s, changed := t.examineListed(x, i)
			if note(c, changed); !changed && t.mayHideWrites(i, s) {
				mu.Lock()
				hiding = append(hiding, unexposedFile{i, s.ctime})
				mu.Unlock()
			}
		}
		return nil
	})
	for _, i := range t.exposeSome(hiding) {
		note(Change{t.Layout.Entries[i].Path, Written, t.fingerprintOf(i).version}, true)
	}
	slices.SortFunc(changes, func(a, b Change) int { return index.ComparePaths(a.Path, b.Path) })
	return changes, err
}

// examineNew describes a path that is not listed. It is no change if it cannot be listed now either.
func (t *Tree) examineNew(path string, folder bool) (c Change, changed bool) {
	x := examiner{roots: t.roots}
	defer x.close()
	e := index.Entry{Path: path}
	if folder {
		e.Kind = index.Folder
	}
	s, err := x.examine(&e)
	return Change{path, changeOf(s.kind), s.fingerprint().version}, err == nil
}

func (t *Tree) examineListed(x *examiner, entry int) (c Change, s status, changed bool) {
	was, listed := &t.Layout.Entries[entry], t.fingerprintOf(entry)
	now := index.Entry{Path: was.Path, Kind: was.Kind, Class: was.Class}
	s, err := x.examine(&now)
	got := s.fingerprint()
	c = Change{was.Path, changeOf(s.kind), got.version}
	switch {
	case isGone(err):
		c.Kind = Gone
	case errors.Is(err, errReplaced) && s.kind != kindSpecial:
	case err != nil:
		c.Kind = Unreadable
	case t.exposures[entry].Load() == overwritten:
	case s.kind == kindFile && got.version == listed.version && now.Size == was.Size:
		if got == listed || t.forgiveTouch(entry) {
			c.Kind = Relabelled
			return c, s, now != *was
		}
	default:
		return c, s, now != *was || c.Kind == Written && got != listed
	}
	return c, s, true
}

// changeOf returns the kind of change that a new entry is.
func changeOf(k kind) ChangeKind {
	switch k {
	case kindFolder:
		return FolderChanged
	case kindLink:
		return Relabelled
	default:
		return Written
	}
}

// Inspect says what has become of a listed file. It is replaced if another file or nothing is in its
// place. It is rewritten if it is the same file, but has shrunk or has lost bytes that were read from it.
func (t *Tree) Inspect(path string) (replaced, rewritten bool) {
	entry, listed := t.find(path)
	if !listed || t.Layout.Entries[entry].Kind != index.File {
		return false, false
	}
	e := &t.Layout.Entries[entry]
	f, err := t.open(e)
	if err != nil {
		return true, false
	}
	defer f.Close()
	s, err := statFile(f)
	if err != nil || s.kind != kindFile || s.fingerprint().inode != t.fingerprintOf(entry).inode {
		return true, false
	}
	if s.size < e.Size {
		return false, true
	}
	_, err = t.reread(f, entry)
	return false, errors.Is(err, ErrChanged)
}
