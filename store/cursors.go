package store

import (
	"errors"
	"io/fs"
	"os"

	"downpour/internal/system/disk"
)

// cursors reach a plan's entries, in Out and among the staged files. They are for one goroutine.
type cursors struct {
	plan   *plan
	out    *disk.Cursor
	staged *disk.Cursor
}

func newCursors(p *plan, staged *disk.Dir) cursors {
	return cursors{p, disk.NewCursor(p.out), disk.NewCursor(staged)}
}

// close releases the open folders. The cursors can be used again.
func (c cursors) close() {
	c.out.Close()
	c.staged.Close()
}

// stagedParent returns where an entry is staged, and creates the folders on the way.
func (c cursors) stagedParent(i int32) (*disk.Dir, string, error) {
	if err := c.stageFolder(c.plan.nodes[i].parent); err != nil {
		return nil, "", err
	}
	return c.staged.Parent(c.plan.entry(i).Path)
}

func (c cursors) stageFolder(i int32) error {
	if i == top || c.plan.nodes[i].has(staged) {
		return nil
	}
	dir, name, err := c.stagedParent(i)
	if err == nil {
		err = dir.Mkdir(name, modeOf(c.plan.entry(i))|disk.OwnerAll)
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	c.plan.nodes[i].set(staged)
	return nil
}

// open opens an entry's file for one call, in Out or among the staged files.
func (c cursors) open(side *disk.Cursor, i int32, use func(*disk.File) error) error {
	dir, name, err := side.Parent(c.plan.entry(i).Path)
	if err != nil {
		return err
	}
	return dir.With(name, os.O_RDONLY, use)
}

// describe returns what has an entry's final name.
func (c cursors) describe(i int32) (fs.FileInfo, error) {
	dir, name, err := c.out.Parent(c.plan.entry(i).Path)
	if err != nil {
		return nil, err
	}
	return dir.Lstat(name)
}
