package store

import (
	"os"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"downpour/internal/protocol/form"
	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// indexStep is the work in one call of IndexOld.
const indexStep = 32 << 20

// oldFiles are the files under a tree's top-level names, as they were before the transfer.
// They are only ever read, and may change at any time.
type oldFiles struct {
	plan    *plan
	blocks  *stagedBlocks
	dirs    *storeDirs
	staging *disk.Dir
	stop    *stopFlag
	adopted bool // what earlier tries published is of another listing
	listed  atomic.Bool

	// replacing is held for reading while old files are read, and for writing while some are replaced.
	replacing sync.RWMutex
	unlisted  []string  // the paths of the files that are numbered after the listing's entries
	replaced  *disk.Dir // nil while none is kept

	// indexing guards the groups.
	indexing sync.RWMutex
	groups   [oldGroups]oldGroup
}

// exists leaves out what earlier tries of this listing have published, so a fresh download resumes without a search.
func (o *oldFiles) exists() bool {
	for i := range o.plan.nodes {
		n := &o.plan.nodes[i]
		if o.mayHoldUnlisted(n) || n.has(searchable) && (o.adopted || n.has(oldKept) || !o.plan.isOwn(n.seen.fingerprint)) {
			return true
		}
	}
	return false
}

// mayHoldUnlisted reports whether a folder has an entry's name, and may hold old files that the listing does not name.
func (o *oldFiles) mayHoldUnlisted(n *node) bool {
	return !n.has(leftOut|private) && (n.has(foreign|folderInWay) || n.has(inOut) && o.adopted)
}

func (o *oldFiles) index(group int) (left int64, err error) {
	r, buf, g := o.newReader(), getBuffer(), &o.groups[group]
	defer r.close()
	defer buf.release()
	buf.bytes = slices.Grow(buf.bytes, index.BlockSize)
	o.indexing.Lock()
	defer o.indexing.Unlock()
	for until := g.left - indexStep; g.next < len(g.files) && g.left > until; {
		if err := o.stop.err(); err != nil {
			return 0, err
		}
		f := g.files[g.next]
		at, data := form.Place{File: f.number, Offset: g.offset}, buf.bytes[:min(f.size-g.offset, index.BlockSize)]
		g.table.Add(data[:r.ReadAt(data, at)], at)
		if g.offset, g.left = g.offset+int64(len(data)), g.left-int64(len(data)); g.offset == f.size {
			g.next, g.offset, g.left = g.next+1, 0, g.left-fileWork
		}
	}
	return g.left, nil
}

func (o *oldFiles) read(block uint32, use func(form.Old, []index.Piece, []*form.Table)) {
	r := o.newReader()
	defer r.close()
	o.indexing.RLock()
	defer o.indexing.RUnlock()
	var tables []*form.Table
	for i := range o.groups {
		if table := o.groups[i].table; table != nil {
			tables = append(tables, table)
		}
	}
	use(r, slices.Collect(o.plan.layout.Pieces(block)), tables)
}

// reach counts on only half of the free space, since small files, symbols and other programs take some too.
func (o *oldFiles) reach() uint32 {
	space, known := o.plan.out.Space()
	if !known {
		return index.MaxBlocks
	}
	_, beyond := o.blocks.unstaged(space.Bytes / 2 / index.BlockSize)
	return beyond
}

// An oldReader is a form.Old for one goroutine. No file is replaced until it is closed.
type oldReader struct {
	old *oldFiles
	at  *disk.Cursor
	// open are the files that were read last, the latest first.
	open [4]openOldFile
}

type openOldFile struct {
	used   bool
	number int32
	file   *disk.File // nil if it cannot be opened
}

func (o *oldFiles) newReader() *oldReader {
	o.replacing.RLock()
	return &oldReader{old: o, at: disk.NewCursor(o.plan.out)}
}

func (r *oldReader) close() {
	for _, f := range r.open {
		f.close()
	}
	r.at.Close()
	r.old.replacing.RUnlock()
}

func (f openOldFile) close() {
	if f.file != nil {
		_ = f.file.Close() // it was only read
	}
}

// ReadAt implements form.Old.
func (r *oldReader) ReadAt(p []byte, at form.Place) int {
	i := slices.IndexFunc(r.open[:], func(f openOldFile) bool { return f.used && f.number == at.File })
	if i < 0 {
		i = len(r.open) - 1
		r.open[i].close()
		r.open[i] = openOldFile{true, at.File, r.openFile(at.File)}
	}
	f := r.open[i]
	copy(r.open[1:i+1], r.open[:])
	if r.open[0] = f; f.file == nil {
		return 0
	}
	n, _ := f.file.ReadAt(p, at.Offset) // what cannot be read is not found
	return n
}

func (r *oldReader) openFile(number int32) *disk.File {
	o, path := r.old, ""
	switch listed := int32(len(o.plan.nodes)); {
	case number >= listed:
		path = o.unlisted[number-listed]
	case number < 0 || !o.plan.nodes[number].has(searchable):
		return nil
	case o.plan.nodes[number].has(oldKept) && o.replaced != nil:
		return o.open(o.replaced, strconv.Itoa(int(number)))
	default:
		path = o.plan.entry(number).Path
	}
	dir, name, err := r.at.Parent(path)
	if err != nil {
		return nil
	}
	return o.open(dir, name)
}

// open returns nil unless a name still belongs to a regular file that may be searched.
func (o *oldFiles) open(dir *disk.Dir, name string) *disk.File {
	info, err := dir.Lstat(name)
	if err != nil || !info.Mode().IsRegular() || !o.plan.maySearch(info) {
		return nil
	}
	f, err := dir.Open(name, os.O_RDONLY)
	if err != nil {
		return nil
	}
	if opened, err := f.OS().Stat(); err != nil || !os.SameFile(info, opened) {
		_ = f.Close() // it was not even read
		return nil
	}
	return f
}
