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

const (
	// indexStep is the work in one call of IndexOld.
	indexStep = 32 << 20
	// replacedFolder, in a transfer's staging folder, has hard links to the old files that the
	// transfer has replaced, whose bytes other files may still need. It is never synced or resumed from.
	replacedFolder = "replaced"
	// spareSpace must be free beyond the missing blocks, for the replaced files to be kept.
	spareSpace = 2 * maxSymbolSpace
)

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
		if o.mayHoldUnlisted(n) || n.has(searchable) && (o.adopted || !o.plan.isOwn(n.seen.fingerprint)) {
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

// replace runs rename, which publishes some entries. It first keeps their old files for the
// search, if that leaves room for the bytes that are missing. Otherwise it lets go of all that it kept.
func (o *oldFiles) replace(entries []int32, rename func() error) error {
	if !o.listed.Load() {
		return rename()
	}
	o.replacing.Lock()
	defer o.replacing.Unlock()
	missing, _ := o.blocks.unstaged(0)
	if space, known := o.plan.out.Space(); missing == 0 || known && space.Bytes < missing*index.BlockSize+spareSpace {
		o.dropReplaced()
		return rename()
	}
	at := disk.NewCursor(o.plan.out)
	for _, i := range entries {
		for ; i != top && !o.plan.nodes[i].has(inOut|oldKept); i = o.plan.nodes[i].parent { // a new folder may replace a file too
			if o.plan.nodes[i].has(searchable) && o.keep(at, i) == nil { // otherwise its bytes are only fetched again
				o.plan.nodes[i].set(oldKept)
			}
		}
	}
	at.Close()
	return rename()
}

func (o *oldFiles) keep(at *disk.Cursor, i int32) (err error) {
	if o.replaced == nil {
		if o.replaced, err = o.staging.MakeSub(replacedFolder, disk.OwnerAll); err != nil {
			return err
		}
	}
	dir, name, err := at.Parent(o.plan.entry(i).Path)
	if err != nil {
		return err
	}
	return dir.HardLink(name, o.replaced, strconv.Itoa(int(i)), o.plan.out)
}

// release lets go of the replaced files, once no search is reading them.
func (o *oldFiles) release() {
	o.replacing.Lock()
	defer o.replacing.Unlock()
	o.dropReplaced()
}

func (o *oldFiles) dropReplaced() {
	if o.replaced != nil {
		o.replaced.Close()
		o.replaced = nil
		_ = o.staging.RemoveAll(replacedFolder) // the next survey tries again
	}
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
