package source

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"downpour/internal/protocol/index"
)

// batchSize is how many entries are handled between checks for cancellation.
const batchSize = 512

// Left alone, the collector lets garbage grow as large as the tree. So beyond
// manyEntries it is run between the steps of a scan, and a fixed number of times
// while a tree is listed again.
const (
	manyEntries = 100_000
	collections = 6
)

func releaseGarbage(entries int) {
	if entries > manyEntries {
		debug.FreeOSMemory()
	}
}

var errTooLong = errors.New("its name or path is too long")

// workers is how many goroutines share a pass. On a cold disk or a network file
// system they mostly wait, so a few more than the cores pay off.
func workers() int { return max(4, runtime.GOMAXPROCS(0)) }

// A node is a listed entry.
type node struct {
	path   string
	folder *folder // nil unless it is one
	class  uint8
}

// A folder holds nodes in the order of their names.
type folder struct {
	nodes  []node
	failed bool // it cannot be listed, and is left out
}

// A lister is the first pass, which reads folders and applies the rules.
type lister struct {
	roots roots
	rules *rules
	log   *scanLog
	// found, unless it is nil, is given every entry, and may be called concurrently. The
	// lister then keeps no nodes for files. previousCount is how many entries it can expect.
	found         func(path string, folder bool)
	previousCount int

	group errgroup.Group
	count atomic.Int64
}

// list returns a folder of the top-level names.
func (l *lister) list(ctx context.Context) (*folder, error) {
	l.group.SetLimit(workers())
	top := &folder{}
	for name, location := range l.roots {
		s, err := statPath(location)
		if err != nil {
			l.log.lack(location, err)
			continue
		}
		mode := fs.FileMode(0)
		if s.kind == kindFolder {
			mode = fs.ModeDir
		}
		l.add(top, name, mode, l.rules.lastClass())
	}
	l.group.Go(func() error { return l.descend(ctx, top) })
	return top, l.group.Wait()
}

// add puts an entry in its folder, unless it is not to be sent.
func (l *lister) add(parent *folder, path string, mode fs.FileMode, inherited uint8) {
	name := path[strings.LastIndexByte(path, '/')+1:]
	switch {
	case mode.IsDir() && name == stateFolder, l.rules.excludes(path, mode.IsDir()):
		return
	case mode&^(fs.ModeDir|fs.ModeSymlink) != 0:
		l.log.skip(l.roots.locate(path), "sockets, devices and FIFOs are not sent")
		return
	case len(name) > index.MaxName || l.roots.tooLong(path):
		l.log.fail(l.roots.locate(path), errTooLong)
		return
	}
	n := node{path: path, class: l.rules.class(path, mode.IsDir(), inherited)}
	switch {
	case mode.IsDir():
		n.folder = &folder{}
	case mode&fs.ModeSymlink != 0:
		n.class = l.rules.lastClass()
	}
	if l.found != nil && n.folder == nil {
		l.found(path, false)
	} else {
		parent.nodes = append(parent.nodes, n)
	}
	if count := int(l.count.Add(1)); l.previousCount > manyEntries && count%(l.previousCount/collections) == 0 {
		runtime.GC()
	}
}

// descend sorts a folder and lists those within it, on other workers if any are free.
func (l *lister) descend(ctx context.Context, f *folder) error {
	slices.SortFunc(f.nodes, func(a, b node) int { return strings.Compare(a.path, b.path) })
	for _, n := range f.nodes {
		if n.folder == nil {
			continue
		}
		enter := func() error { return l.enter(ctx, n) }
		if !l.group.TryGo(enter) {
			if err := enter(); err != nil {
				return err
			}
		}
	}
	return l.check(ctx)
}

func (l *lister) enter(ctx context.Context, n node) error {
	location := l.roots.locate(n.path)
	err := l.read(ctx, location, n)
	if stop := l.check(ctx); stop != nil {
		return stop
	}
	if err != nil {
		l.log.fail(location, err)
		*n.folder = folder{failed: true}
		return nil
	}
	if l.found != nil {
		l.found(n.path, true)
	}
	return l.descend(ctx, n.folder)
}

// read adds what a folder holds to its node.
func (l *lister) read(ctx context.Context, location string, n node) error {
	dir, err := openFolder(location)
	if err != nil {
		return err
	}
	defer dir.Close()
	for l.check(ctx) == nil {
		batch, err := dir.ReadDir(batchSize)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		n.folder.nodes = slices.Grow(n.folder.nodes, len(batch))
		for _, d := range batch {
			l.add(n.folder, n.path+"/"+d.Name(), d.Type(), n.class)
		}
		l.log.advance(len(batch))
	}
	return nil
}

// check returns the reason to stop listing, if there is one.
func (l *lister) check(ctx context.Context) error {
	if l.count.Load() > index.MaxEntries {
		return fmt.Errorf("a transfer holds at most %d files and folders; send them in several", index.MaxEntries)
	}
	return ctx.Err()
}

// walk visits what f holds in the order of index.ComparePaths.
func (f *folder) walk(visit func(node)) {
	for _, n := range f.nodes {
		if n.folder == nil {
			visit(n)
		} else if !n.folder.failed {
			visit(n)
			n.folder.walk(visit)
		}
	}
}

// flatten lays the nodes out by class and path. Priorities that no file has are
// dropped from the classes, whose fractions it returns. Only folders have their Kind yet.
func flatten(top *folder, fractions []float64) (entries []index.Entry, used []float64) {
	last := len(fractions) - 1
	classOf := func(n node) int {
		if n.folder != nil {
			return last
		}
		return int(n.class)
	}
	counts := make([]int, len(fractions))
	top.walk(func(n node) { counts[classOf(n)]++ })

	next, renumbered, total := make([]int, len(counts)), make([]uint8, len(counts)), 0
	for class, count := range counts {
		next[class], renumbered[class] = total, uint8(len(used))
		total += count
		if count > 0 || class == last {
			used = append(used, fractions[class])
		}
	}
	entries = make([]index.Entry, total)
	top.walk(func(n node) {
		class := classOf(n)
		e := &entries[next[class]]
		next[class]++
		e.Path, e.Class = n.path, renumbered[class]
		if n.folder != nil {
			e.Kind = index.Folder
		}
	})
	return entries, used
}
