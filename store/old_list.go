package store

import (
	"io/fs"
	"strings"

	"downpour/internal/protocol/form"
	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// The groups of old files, the most promising first.
const (
	changedGroup  = iota // listed, with another size or mtime; and those that a new file is probably a copy of
	unlistedGroup        // renamed, moved or deleted at the sender
	sameGroup            // listed, and probably unchanged
	oldGroups
)

const (
	// fileWork is the bytes that could be indexed in the time that it takes to open a file.
	fileWork = 16 << 10
	// An old file that is not listed takes oldFileSize of memory, and its path.
	oldFileSize = 64
	// Those files may take a listShare of the search's memory.
	listShare = 4
	// Two files of at least tellingSize seldom have the same size by chance.
	tellingSize = 64 << 10
)

// An oldGroup is some old files, and the table of those that have been indexed.
type oldGroup struct {
	files []oldFile
	bytes int64
	table *form.Table // nil if there are no files
	// Indexing has got to an offset in the file at next.
	next         int
	offset, left int64
}

type oldFile struct {
	number int32
	size   int64
}

func (g *oldGroup) add(number int32, size int64) {
	g.files, g.bytes, g.left = append(g.files, oldFile{number, size}), g.bytes+size, g.left+size+fileWork
}

// maySearch reports whether a sender may learn something of a file or a folder, as it does
// from what a receiver asks for. What is private is searched only if it could also be replaced.
// What its owner may not read is left alone, since reading would take a change of its mode.
func (p *plan) maySearch(info fs.FileInfo) bool {
	need := fs.FileMode(0o400)
	if info.IsDir() {
		need = 0o500
	}
	if !p.overwrite {
		need |= need >> 6
	}
	return info.Mode()&need == need
}

// notePrivate marks an entry whose name is held by something that may not be searched, or that lies in such a folder.
func (p *plan) notePrivate(i int32, info fs.FileInfo) {
	if n := &p.nodes[i]; !p.maySearch(info) || n.parent != top && p.nodes[n.parent].has(private) {
		n.set(private)
	}
}

// noteSearchable takes note of what has an entry's name, if that is a file. The entry may be of any kind.
func (p *plan) noteSearchable(i int32, info fs.FileInfo) {
	n, e := &p.nodes[i], p.entry(i)
	if !info.Mode().IsRegular() {
		return
	}
	if info.Size() > 0 && !n.has(private) {
		n.set(searchable)
	}
	if info.Size() != e.Size || info.ModTime().UnixNano() != e.MTime {
		p.noteOldSize(i, info.Size())
		n.set(looksChanged)
	}
}

func (p *plan) noteOldSize(i int32, size int64) {
	if p.oldSizes == nil {
		p.oldSizes = make([]int64, len(p.nodes))
	}
	p.oldSizes[i] = size
}

// An oldLister fills the groups.
type oldLister struct {
	old      *oldFiles
	at       *disk.Cursor
	maxFiles int
	memory   int64 // that is left for files
	// newSizes counts the listed files of each telling size whose old one, if any, has another size.
	newSizes map[int64]int
}

func (l *oldLister) countNewSizes() {
	p := l.old.plan
	l.newSizes = map[int64]int{}
	for i := range int32(len(p.nodes)) {
		n, size := &p.nodes[i], p.entry(i).Size
		if size >= tellingSize && (!n.has(hasOld) || n.has(looksChanged) && p.oldSizes[i] != size) {
			l.newSizes[size]++
		}
	}
}

// add puts a file in a group, or in the first if it has the size of a new one. So a file that was
// renamed or copied is found among others that are too many to search.
func (l *oldLister) add(group int, number int32, size int64) {
	if l.newSizes[size] > 0 {
		l.newSizes[size]--
		group = changedGroup
	}
	l.old.groups[group].add(number, size)
}

func (o *oldFiles) list(maxFiles int, memory int64) (list OldList, err error) {
	o.replacing.Lock()
	defer o.replacing.Unlock()
	l := &oldLister{old: o, at: disk.NewCursor(o.plan.out), maxFiles: maxFiles, memory: memory / listShare}
	defer l.at.Close()
	l.countNewSizes()
	for i := range int32(len(o.plan.nodes)) {
		n, e := &o.plan.nodes[i], o.plan.entry(i)
		switch {
		case n.has(oldKept):
			o.groups[changedGroup].add(i, o.plan.oldSizes[i])
		case n.has(searchable):
			list.Near.Add(o.plan.layout.BlocksOf(int(i)))
			if n.has(looksChanged) {
				o.groups[changedGroup].add(i, o.plan.oldSizes[i])
				list.Changed += e.Size
			} else {
				l.add(sameGroup, i, e.Size)
			}
		case o.mayHoldUnlisted(n):
			l.addTree(e.Path)
		}
		if err := o.stop.err(); err != nil {
			return list, err
		}
	}
	list.Memory = memory/listShare - l.memory
	for i := range o.groups {
		g, room := &o.groups[i], memory-list.Memory
		for j := i + 1; j < oldGroups; j++ {
			if len(o.groups[j].files) > 0 {
				room = (memory - list.Memory) / 2
			}
		}
		if list.Work[i] = g.left; g.left > 0 {
			size := min(form.TableSize(g.bytes, len(g.files)), room)
			g.table, list.Memory = form.NewTable(g.bytes, len(g.files), size), list.Memory+size
		}
	}
	o.listed.Store(true)
	return list, nil
}

// addTree adds the files in a folder that the listing does not name, and all in the folders
// that it does not name. It stays on one file system, and passes over what it cannot read.
func (l *oldLister) addTree(path string) {
	o := l.old
	parent, name, err := l.at.Parent(path)
	if err != nil {
		return
	}
	if info, err := parent.Lstat(name); err != nil || !info.IsDir() || !o.plan.maySearch(info) {
		return
	}
	dir, err := l.at.Enter(path)
	if err != nil || l.maxFiles <= 0 || l.memory <= 0 {
		return
	}
	room := int(min(int64(l.maxFiles), l.memory/oldFileSize+1))
	names, _ := dir.Names(room + len(o.plan.nodes)) // with an error there are just fewer
	var folders []string
	for _, name := range names {
		child := path + "/" + name
		if i, listed := o.plan.find(child); listed && o.plan.nodes[i].has(hasOld|searchable|inOut|folderInWay|settled) {
			continue
		}
		if l.maxFiles--; l.maxFiles < 0 || l.memory <= 0 || o.stop.err() != nil {
			return
		}
		switch info, err := dir.Lstat(name); {
		case err != nil || !o.plan.maySearch(info) || len(child) > index.MaxPath:
		case info.IsDir() && !dir.IsMountPoint(info) && !o.dirs.state.Is(info) && !strings.EqualFold(name, ownFolder):
			folders = append(folders, child)
		case info.Mode().IsRegular() && info.Size() > 0:
			l.add(unlistedGroup, int32(len(o.plan.nodes)+len(o.unlisted)), info.Size())
			o.unlisted, l.memory = append(o.unlisted, child), l.memory-oldFileSize-int64(len(child))
		}
	}
	for _, folder := range folders {
		l.addTree(folder)
	}
}
