package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// A tree is the target for a listing of files. Staged files lie under their own
// paths in a mirror of Out, so that a new folder is published by one rename.
//
// survey.go finds what is there, stage.go takes blocks, and publish.go moves files into Out.
type tree struct {
	*Transfer
	layout *index.Layout
	nodes  []node        // one for each entry
	blocks []blockState  // one for each block
	digest []shortDigest // of each block that is held

	published []stamp // by earlier tries, sorted
	inherited []int32 // entries that earlier tries published since the last delivery

	// fileLocks keep the changes to one staged file apart. The kernel would too.
	fileLocks [64]sync.Mutex

	mu       sync.Mutex
	whole    []int32 // files whose blocks are all held, to be published
	unsynced []int32 // staged files written since the last checkpoint

	warned   atomic.Bool // of damaged staged bytes
	anchored bool        // the way to the staged files is durable
}

type blockState uint8

const (
	missing   blockState = iota
	held                 // staged, or part of small files
	heldInOld            // found in the old file; it must be copied if that turns out to differ
)

// top is the parent of an entry that lies directly in Out.
const top = -1

// A node is what is known of one entry.
type node struct {
	seen   stamp        // of the old file while unchanged is set, then of the staged one, and at last of the published one
	sum    uint64       // contentHash of a file that lies in one block
	parent int32        // its folder's entry, or top
	left   int32        // a file's blocks that are missing; a folder's children with content that are not ready
	flags  atomic.Int32 // of type nodeFlag
}

type nodeFlag = int32

const (
	surveyed    nodeFlag = 1 << iota
	occupied             // something that is not a folder has the final name
	hasOld               // it is a regular file
	unchanged            // it may be the very thing that is listed
	replaceable          // it may be replaced
	inOut                // the folder exists under its final name
	staged               // the staged file or folder exists
	leftover             // the staged file is from an earlier try
	sized                // the staged file of several blocks has its length and its stamp
	suspect              // the staged file must be read again before it is published
	dirty                // the file is in unsynced
	rooted               // the staged name is durable
	moved                // renamed into Out by the publication under way
	settled              // the entry is under its final name, with its mode and mtime, and synced
	logged               // the path is in the change log
)

func (n *node) has(f nodeFlag) bool { return n.flags.Load()&f != 0 }
func (n *node) set(f nodeFlag)      { n.flags.Or(f) }
func (n *node) clear(f nodeFlag)    { n.flags.And(^f) }

func (t *tree) entry(i int32) *index.Entry { return &t.layout.Entries[i] }

// modeOf returns the mode that an entry is published with: never setuid or setgid.
func modeOf(e *index.Entry) fs.FileMode {
	const sticky = 0o1000
	mode := fs.FileMode(e.Mode).Perm()
	if e.Mode&sticky != 0 {
		mode |= fs.ModeSticky
	}
	return mode
}

// isOwn reports whether an earlier try published the file with this stamp.
func (t *tree) isOwn(s stamp) bool {
	_, found := slices.BinarySearch(t.published, s)
	return found
}

// diverge notes that an entry is not what has its name now, and fails if that may not be replaced.
func (t *tree) diverge(i int32) error {
	n := &t.nodes[i]
	if n.has(occupied) && !n.has(replaceable) {
		return differs(t.home.out, t.entry(i).Path)
	}
	n.clear(unchanged)
	return nil
}

func differs(out *disk.Dir, path string) error {
	return fmt.Errorf("%q exists and differs from what is sent: move it away, or give --overwrite", out.Path(path))
}

func folderInTheWay(out *disk.Dir, path string) error {
	return fmt.Errorf("%q is a folder, and a file is sent under that name: move it away", out.Path(path))
}

// warnOfDamage says once that staged bytes are of no use. After an adoption that is no news.
func (t *tree) warnOfDamage(i int) {
	if !t.adopted && !t.warned.Swap(true) {
		t.store.warn("some of what an earlier try kept is damaged or out of date, near %q: receiving it again", t.layout.Entries[i].Path)
	}
}

func (t *tree) takeInherited() (paths []string) {
	for _, i := range t.inherited {
		paths = append(paths, t.entry(i).Path)
	}
	t.inherited = nil
	return paths
}

func (t *tree) close() error { return nil }

// A walker is one goroutine's way around a tree.
type walker struct {
	*tree
	outside *disk.Cursor // in Out
	inside  *disk.Cursor // among the staged files
}

func (t *tree) walker() walker {
	return walker{t, disk.NewCursor(t.home.out), disk.NewCursor(t.staged)}
}

func (w walker) leave() {
	w.outside.Close()
	w.inside.Close()
}

// stagedParent returns where an entry is staged, and creates the folders on the way.
func (w walker) stagedParent(i int32) (*disk.Dir, string, error) {
	if err := w.stageFolder(w.nodes[i].parent); err != nil {
		return nil, "", err
	}
	return w.inside.Parent(w.entry(i).Path)
}

func (w walker) stageFolder(i int32) error {
	if i == top || w.nodes[i].has(staged) {
		return nil
	}
	dir, name, err := w.stagedParent(i)
	if err == nil {
		err = dir.Mkdir(name, modeOf(w.entry(i))|disk.OwnerAll)
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	w.nodes[i].set(staged)
	return nil
}

// open opens an entry's file for one call, in Out or among the staged files.
func (w walker) open(c *disk.Cursor, i int32, use func(*disk.File) error) error {
	dir, name, err := c.Parent(w.entry(i).Path)
	if err != nil {
		return err
	}
	return dir.With(name, os.O_RDONLY, use)
}
