package source

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// findings are the results of the second pass.
type findings struct {
	zeros  int64
	newest int64           // ctime
	failed map[string]bool // paths that are left out
	disks  map[string]bool // paths
}

// examineAll is the second pass, which completes the entries and records their fingerprints.
func (t *Tree) examineAll(ctx context.Context, entries []index.Entry, log *scanLog) (findings, error) {
	t.fingerprints = make([]fingerprint, len(entries))
	found := findings{failed: map[string]bool{}, disks: map[string]bool{}}
	var mu sync.Mutex
	err := t.inBatches(ctx, len(entries), func(x *examiner, from, to int) error {
		for i := from; i < to; i++ {
			e := &entries[i]
			s, err := x.examine(e)
			t.fingerprints[i] = s.fingerprint()
			mu.Lock()
			if err != nil {
				log.fail(t.roots.locate(e.Path), err)
				found.failed[e.Path] = true
			} else {
				found.zeros += max(0, e.Size-s.allocated)
				found.newest = max(found.newest, s.ctime)
				if s.kind == kindDisk {
					found.disks[e.Path] = true
				}
			}
			mu.Unlock()
		}
		log.advance(to - from)
		return nil
	})
	return found, err
}

// inBatches spreads the range [0, n) over the workers, and stops at the first error.
func (t *Tree) inBatches(ctx context.Context, n int, do func(x *examiner, from, to int) error) error {
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(workers())
	for from := 0; from < n && running.Err() == nil; from += batchSize {
		group.Go(func() error {
			x := examiner{roots: t.roots}
			defer x.close()
			return do(&x, from, min(n, from+batchSize))
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}

// omit removes the entries that failed, and all that lies under them.
func (t *Tree) omit(entries []index.Entry, failed map[string]bool) []index.Entry {
	if len(failed) == 0 {
		return entries
	}
	kept := 0
	for i, e := range entries {
		if !failed[e.Path] && !liesUnder(e.Path, failed) {
			entries[kept], t.fingerprints[kept] = e, t.fingerprints[i]
			kept++
		}
	}
	t.fingerprints = t.fingerprints[:kept]
	return entries[:kept]
}

func liesUnder(path string, folders map[string]bool) bool {
	for i := range len(path) {
		if path[i] == '/' && folders[path[:i]] {
			return true
		}
	}
	return false
}

// An examiner looks at entries for one goroutine. It keeps the last entry's
// folder open, so that the system need not walk the whole path for each.
type examiner struct {
	roots   roots
	dir     *os.File
	dirPath string
}

// examine completes an entry that has its Path, and its Kind if it is a folder.
func (x *examiner) examine(e *index.Entry) (status, error) {
	s, err := x.status(e)
	if err != nil {
		return s, err
	}
	e.Mode, e.MTime = s.mode, s.mtime
	switch {
	case (s.kind == kindFolder) != (e.Kind == index.Folder):
		err = errReplaced
	case s.kind == kindFolder:
	case s.kind == kindFile:
		e.Kind, e.Size = index.File, s.size
		if !s.surelyReadable {
			err = x.tryOpen(e)
		}
	case s.kind == kindLink:
		e.Kind = index.Symlink
		e.Target, err = readLink(x.roots.locate(e.Path))
	case s.kind == kindDisk && e.TopLevel():
		// A device node is made anew at each boot. With its time in the listing,
		// a rebooted sender would not find its receivers' resume state.
		e.Kind, e.MTime = index.File, 0
		e.Size, err = diskSize(x.roots.locate(e.Path))
	default:
		err = errReplaced
	}
	return s, err
}

func (x *examiner) status(e *index.Entry) (status, error) {
	slash := strings.LastIndexByte(e.Path, '/')
	if slash < 0 {
		return statPath(x.roots[e.Path])
	}
	if parent := e.Path[:slash]; parent != x.dirPath {
		if e.Kind == index.Folder { // its own entries come next, so opening its parent would not pay off
			return statLink(x.roots.locate(e.Path))
		}
		x.close()
		dir, err := openFolder(x.roots.locate(parent))
		if err != nil {
			return status{}, err
		}
		x.dir, x.dirPath = dir, parent
	}
	return statIn(x.dir, e.Path[slash+1:])
}

func (x *examiner) tryOpen(e *index.Entry) error {
	f, err := openFile(x.roots.locate(e.Path), e.TopLevel())
	if err != nil {
		return err
	}
	return f.Close()
}

func (x *examiner) close() {
	if x.dir != nil {
		_ = x.dir.Close() // only read
		x.dir, x.dirPath = nil, ""
	}
}

func readLink(location string) (string, error) {
	target, err := os.Readlink(location)
	if len(target) > index.MaxPath {
		return "", errTooLong
	}
	return filepath.ToSlash(target), err
}

func diskSize(location string) (int64, error) {
	f, err := openDisk(location)
	if err != nil {
		return 0, err
	}
	defer f.Close()
	size, err := disk.DeviceSize(f)
	if err != nil || size == 0 {
		err = errors.New("the device is empty or does not tell its size; if it holds data, pipe that into `downpour send -`")
	}
	return size, err
}
