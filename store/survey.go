package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sort"
	"strings"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// A surveyor compares a listing with what is on disk, and reads no file's bytes.
type surveyor struct {
	walker
	classes     []int     // where each class of entries starts, then their number
	local       spans.Set // blocks of the files that have several
	readable    []bool    // for each file in one block, whether there is a copy to check
	undelivered []stamp   // published since the last delivery, sorted; only if changes are logged
	present     []int64   // for each file, the bytes that need no new space
}

func (t *tree) survey(l *index.Layout) (spans.Set, error) {
	if err := checkNames(l.Entries, t.home.out); err != nil {
		return nil, err
	}
	count := len(l.Entries)
	t.layout, t.nodes, t.published = l, make([]node, count), t.ledger.published(0)
	t.blocks, t.digest = make([]blockState, l.Blocks()), make([]shortDigest, l.Blocks())
	s := &surveyor{walker: t.walker(), readable: make([]bool, count), present: make([]int64, count)}
	defer s.leave()
	if len(t.published) > 0 && t.store.logsChanges() {
		s.undelivered = t.ledger.published(t.ledger.lastDelivery().published)
	}
	if err := s.link(); err != nil {
		return nil, err
	}
	for i := range int32(count) {
		if err := cmp.Or(t.stopped(), s.examine(i)); err != nil {
			return nil, err
		}
	}
	if err := s.inside.Walk(s.sift); err != nil {
		return nil, err
	}
	if err := s.checkSpace(); err != nil {
		return nil, err
	}
	s.addSmallBlocks()
	return s.local, nil
}

// find returns the entry with a path.
func (s *surveyor) find(path string) (int32, bool) {
	for c, start := range s.classes[:len(s.classes)-1] {
		class := s.layout.Entries[start:s.classes[c+1]]
		i, found := sort.Find(len(class), func(i int) int { return index.ComparePaths(path, class[i].Path) })
		if found {
			return int32(start + i), true
		}
	}
	return 0, false
}

// link gives each node its parent, and counts what it waits for.
func (s *surveyor) link() error {
	entries := s.layout.Entries
	for i := range entries {
		if i == 0 || entries[i].Class != entries[i-1].Class {
			s.classes = append(s.classes, i)
		}
	}
	s.classes = append(s.classes, len(entries))
	parent, parentPath := int32(top), ""
	for i := range entries {
		path := entries[i].Path
		if path = path[:max(strings.LastIndexByte(path, '/'), 0)]; path == "" {
			parent = top
		} else if path != parentPath {
			var found bool
			if parent, found = s.find(path); !found || entries[parent].Kind != index.Folder {
				return fmt.Errorf("the listing has no folder for %q", entries[i].Path)
			}
		}
		s.nodes[i].parent, parentPath = parent, path
	}
	for i := range entries {
		first, end := s.layout.BlocksOf(i)
		if first == end {
			continue
		}
		s.nodes[i].left = int32(end - first)
		for p := s.nodes[i].parent; p != top; p = s.nodes[p].parent {
			if s.nodes[p].left++; s.nodes[p].left > 1 {
				break
			}
		}
	}
	return nil
}

// examine looks at what has an entry's final name.
func (s *surveyor) examine(i int32) error {
	n, e := &s.nodes[i], s.entry(i)
	if n.has(surveyed) {
		return nil
	}
	n.set(surveyed)
	if n.parent != top {
		if err := s.examine(n.parent); err != nil || !s.nodes[n.parent].has(inOut) {
			return err
		}
	}
	dir, name, err := s.outside.Parent(e.Path)
	if err != nil {
		return err
	}
	info, err := dir.Lstat(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case s.home.own.Is(info) || s.home.state.Is(info):
		return reservedName(e.Path)
	case info.IsDir() && e.Kind != index.Folder:
		return folderInTheWay(s.home.out, e.Path)
	case info.IsDir():
		n.set(inOut)
		return nil
	}
	n.set(occupied)
	n.seen = stampOf(e.Path, info)
	if s.offer.Overwrite || s.isOwn(n.seen) {
		n.set(replaceable)
	}
	if _, found := slices.BinarySearch(s.undelivered, n.seen); found {
		s.inherited = append(s.inherited, i)
	}
	if e.Kind == index.File && info.Mode().IsRegular() {
		s.noteOld(i, info)
	} else if e.Kind == index.Symlink && info.Mode()&fs.ModeSymlink != 0 {
		if target, err := dir.Readlink(name); err != nil {
			return err
		} else if target == e.Target {
			n.set(unchanged)
		}
	}
	if n.has(unchanged) {
		return nil
	}
	return s.diverge(i)
}

func (s *surveyor) noteOld(i int32, info fs.FileInfo) {
	n, size := &s.nodes[i], s.entry(i).Size
	n.set(hasOld)
	s.present[i] = min(info.Size(), size) // its space comes back when it is replaced
	first, end := s.layout.BlocksOf(int(i))
	if info.Size() == size {
		n.set(unchanged)
	} else if info.Size() < size {
		end = first + uint32(info.Size()/index.BlockSize)
	}
	if size > index.BlockSize {
		s.local.Add(first, end)
	} else {
		s.readable[i] = first < end
	}
}

// sift keeps what an earlier try staged if this listing can use it, and
// removes the rest, which would otherwise be published with its folder.
func (s *surveyor) sift(dir *disk.Dir, path string, info fs.FileInfo) (enter bool, err error) {
	if err := s.stopped(); err != nil {
		return false, err
	}
	i, listed := s.find(path)
	if listed && info.Mode().IsRegular() && info.Size() > 0 && info.Size() != s.entry(i).Size {
		s.warnOfDamage(int(i))
	}
	if !listed || s.nodes[i].left == 0 || !usable(s.entry(i), info) {
		return false, dir.RemoveAll(info.Name())
	}
	if info.IsDir() {
		s.nodes[i].set(staged)
		return true, nil
	}
	s.nodes[i].set(staged | leftover)
	size := s.entry(i).Size
	s.present[i] = min(s.present[i]+disk.Allocated(info), size)
	if size <= index.BlockSize {
		s.readable[i] = true
		return false, nil
	}
	// The staged file is its own record of what was written: the rest is holes.
	first, _ := s.layout.BlocksOf(int(i))
	return false, dir.With(info.Name(), os.O_RDONLY, func(f *disk.File) error {
		for start, end := range f.Extents(min(size, info.Size())) {
			s.local.Add(first+uint32(start/index.BlockSize), first+uint32((end-1)/index.BlockSize)+1)
		}
		return nil
	})
}

// usable reports whether something staged can become an entry. A file with a
// second name may be a published one, after a crash during its rename.
func usable(e *index.Entry, info fs.FileInfo) bool {
	if e.Kind == index.Folder {
		return info.IsDir()
	}
	return info.Mode().IsRegular() && !disk.HardLinked(info) && (e.Size > index.BlockSize || e.Size == info.Size())
}

// addSmallBlocks adds the blocks of whole files for which every file has a copy.
func (s *surveyor) addSmallBlocks() {
	if !slices.Contains(s.readable, true) {
		return
	}
	big := s.local
	s.local = nil
	for block := range s.layout.Blocks() {
		complete := true
		for p := range s.layout.Pieces(block) {
			complete = complete && s.readable[p.Entry]
		}
		if complete || big.Has(block) {
			s.local.Add(block, block+1)
		}
	}
}
