package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// A planner fills in a plan by comparing its listing with what is on disk. It reads no file's bytes.
type planner struct {
	plan   *plan
	at     cursors
	dirs   *storeDirs
	stop   *stopFlag
	damage *damageWarning
	screen *screen
	// undelivered is what earlier tries published since the last delivery, sorted. It is empty unless changes are logged.
	undelivered []fingerprint

	local    spans.Set    // blocks that may be here; until addSmallBlocks, only of files that have several
	readable []bool       // for each file in one block, whether there is a copy to check
	present  []int64      // for each file, the bytes that need no new space
	groups   []givenGroup // of the folders that give another than their parent, outer ones first
}

// survey looks at every entry's final name, and then at what earlier tries staged.
func (p *planner) survey(kept spares) error {
	count := len(p.plan.nodes)
	p.readable, p.present = make([]bool, count), make([]int64, count)
	if err := p.findParents(); err != nil {
		return err
	}
	if err := cmp.Or(p.examineAll(), p.screen.close()); err != nil {
		return err
	}
	p.countMissing()
	if err := cmp.Or(p.at.staged.Walk(p.keepOrRemoveStaged), p.keepOrRemoveSpares(kept)); err != nil {
		return err
	}
	p.addSmallBlocks()
	return nil
}

func (p *planner) examineAll() error {
	p.screen.lookalikes = p.plan.findLookalikes()
	staged, err := p.at.staged.Enter("")
	if err != nil {
		return err
	}
	p.noteGroup(top, p.dirs.out.GroupGiven(), staged)
	for i := range int32(len(p.plan.nodes)) {
		if err := cmp.Or(p.stop.err(), p.examine(i)); err != nil {
			return err
		}
	}
	return nil
}

// findParents gives each node its parent.
func (p *planner) findParents() error {
	entries := p.plan.layout.Entries
	for i := range entries {
		if i == 0 || entries[i].Class != entries[i-1].Class {
			p.plan.classes = append(p.plan.classes, i)
		}
	}
	p.plan.classes = append(p.plan.classes, len(entries))
	parent, parentPath := int32(top), ""
	for i := range entries {
		path := entries[i].Path
		if path = path[:max(strings.LastIndexByte(path, '/'), 0)]; path == "" {
			parent = top
		} else if path != parentPath {
			var found bool
			if parent, found = p.plan.find(path); !found || entries[parent].Kind != index.Folder {
				return fmt.Errorf("the listing has no folder for %q", entries[i].Path)
			}
		}
		p.plan.nodes[i].parent, parentPath = parent, path
	}
	return nil
}

// countMissing counts each file's blocks, and each folder's children with content.
func (p *planner) countMissing() {
	for i := range p.plan.nodes {
		first, end := p.plan.layout.BlocksOf(i)
		if first == end || p.plan.nodes[i].has(leftOut) {
			continue
		}
		p.plan.nodes[i].left = int32(end - first)
		for f := p.plan.nodes[i].parent; f != top; f = p.plan.nodes[f].parent {
			if p.plan.nodes[f].left++; p.plan.nodes[f].left > 1 {
				break
			}
		}
	}
}

// examine looks at what has an entry's final name.
func (p *planner) examine(i int32) error {
	n, e := &p.plan.nodes[i], p.plan.entry(i)
	if n.has(surveyed) {
		return nil
	}
	n.set(surveyed)
	if strings.EqualFold(e.Path, ownFolder) {
		return reservedName(e.Path)
	}
	if n.parent != top {
		if err := p.examine(n.parent); err != nil {
			return err
		}
	}
	if ok, err := p.screen.admits(i); !ok || n.parent != top && !p.plan.nodes[n.parent].has(inOut) {
		return err
	}
	dir, name, err := p.at.out.Parent(e.Path)
	if err != nil {
		return err
	}
	info, err := dir.Lstat(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case p.dirs.own.Is(info) || p.dirs.state.Is(info):
		return reservedName(e.Path)
	}
	if p.plan.notePrivate(i, info); info.IsDir() {
		return p.examineFolder(i, dir, info)
	}
	n.set(occupied)
	n.seen = sightingOf(e.Path, info)
	if p.plan.overwrite || p.plan.isOwn(n.seen.fingerprint) {
		n.set(replaceable)
	} else {
		n.set(keepsMode)
	}
	if _, found := slices.BinarySearch(p.undelivered, n.seen.fingerprint); found {
		p.plan.inherited = append(p.plan.inherited, i)
	}
	p.plan.noteSearchable(i, info)
	if e.Kind == index.File && info.Mode().IsRegular() {
		p.noteOld(i, info)
	} else if e.Kind == index.Symlink && info.Mode()&fs.ModeSymlink != 0 {
		if target, err := dir.Readlink(name); err != nil {
			return err
		} else if target == e.Target {
			n.set(unchanged)
		}
	}
	// A copy of its own gets the listed mode and mtime without changing the other hard links.
	if n.has(unchanged) && (!n.has(replaceable) || !isShared(e, info)) {
		return nil
	}
	return p.plan.markDifferent(i)
}

// examineFolder looks at a folder that has an entry's final name.
func (p *planner) examineFolder(i int32, parent *disk.Dir, info fs.FileInfo) error {
	n, e := &p.plan.nodes[i], p.plan.entry(i)
	if made, err := p.plan.hasMade(i, parent, info.Name()); err != nil {
		return err
	} else if !made {
		n.set(foreign)
	}
	if e.Kind != index.Folder {
		n.set(folderInWay)
		err := checkFolderInTheWay(p.dirs, parent, info, p.plan.mayAlter(i))
		if stuck, ok := errors.AsType[stuckFolder](err); ok {
			p.plan.leaveOut(i, stuck.cause)
			return nil
		}
		return err
	}
	p.plan.noteFolder(i, info)
	p.noteGroup(i, disk.GroupGivenBy(info), parent)
	if !parent.SharesVolumeWith(info) {
		p.screen.noteMount(i)
	}
	return nil
}

func (p *planner) noteOld(i int32, info fs.FileInfo) {
	n, size := &p.plan.nodes[i], p.plan.entry(i).Size
	n.set(hasOld)
	p.present[i] = min(info.Size(), size) // its space comes back when it is replaced
	first, end := p.plan.layout.BlocksOf(int(i))
	if info.Size() == size {
		n.set(unchanged)
	} else if info.Size() < size {
		end = first + uint32(info.Size()/index.BlockSize)
	}
	if size > index.BlockSize {
		p.local.Add(first, end)
	} else {
		p.readable[i] = first < end
	}
}

// keepOrRemoveStaged keeps what an earlier try staged if this listing can use it, and
// removes the rest, which would otherwise be published with its folder.
func (p *planner) keepOrRemoveStaged(dir *disk.Dir, path string, info fs.FileInfo) (enter bool, err error) {
	if err := p.stop.err(); err != nil {
		return false, err
	}
	i, listed := p.plan.find(path)
	if listed && info.Mode().IsRegular() && info.Size() > 0 && info.Size() != p.plan.entry(i).Size {
		p.damage.near(path)
	}
	if !listed || p.plan.nodes[i].left == 0 || !usable(p.plan.entry(i), info) {
		return false, dir.RemoveAll(info.Name())
	}
	if info.IsDir() {
		p.plan.nodes[i].set(staged)
		return true, nil
	}
	p.plan.nodes[i].set(staged | leftover)
	size := p.plan.entry(i).Size
	p.present[i] = min(p.present[i]+disk.Allocated(info), size)
	if size <= index.BlockSize {
		p.readable[i] = true
		return false, nil
	}
	// The staged file is its own record of what was written: the rest is holes.
	first, _ := p.plan.layout.BlocksOf(int(i))
	return false, dir.With(info.Name(), os.O_RDONLY, func(f *disk.File) error {
		for start, end := range f.Extents(min(size, info.Size())) {
			p.local.Add(first+uint32(start/index.BlockSize), first+uint32((end-1)/index.BlockSize)+1)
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

// addSmallBlocks adds the blocks of whole files for which every file has a copy, and the blocks that nobody needs.
func (p *planner) addSmallBlocks() {
	if !slices.Contains(p.readable, true) && !p.plan.omitted.any.Load() {
		return
	}
	big := p.local
	p.local = nil
	for block := range p.plan.layout.Blocks() {
		complete := true
		for piece := range p.plan.layout.Pieces(block) {
			complete = complete && p.readable[piece.Entry]
		}
		if complete || big.Has(block) || p.plan.leavesOut(block) {
			p.local.Add(block, block+1)
		}
	}
}
