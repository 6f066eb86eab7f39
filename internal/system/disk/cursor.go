package disk

import (
	"errors"
	"io/fs"
	"path"
	"slices"
	"strings"
)

// cursorDepth is how many folders a Cursor keeps open. With the nearest few at
// hand, a step to a neighbour is cheap however deep the tree.
const cursorDepth = 4

// A Cursor visits the folders below a base, never through a link. It is for one goroutine.
type Cursor struct {
	base *Dir
	open []step // each is the parent of the next
}

type step struct {
	path string
	dir  *Dir
}

// NewCursor starts at base, which it never closes.
func NewCursor(base *Dir) *Cursor { return &Cursor{base: base} }

// Close releases the open folders. The Cursor can be used again.
func (c *Cursor) Close() {
	for _, s := range c.open {
		s.dir.Close()
	}
	c.open = nil
}

// Parent returns the folder that holds a slash-separated path, and the name
// within it. The folder is valid until the Cursor's next call.
func (c *Cursor) Parent(path string) (*Dir, string, error) {
	slash := strings.LastIndexByte(path, '/')
	dir, err := c.Enter(path[:max(slash, 0)])
	return dir, path[slash+1:], err
}

// Enter returns the folder at a slash-separated path, or the base for "". The
// folder is valid until the Cursor's next call.
func (c *Cursor) Enter(path string) (*Dir, error) {
	at := step{dir: c.base}
	for len(c.open) > 0 {
		last := c.open[len(c.open)-1]
		if rest, ok := strings.CutPrefix(path, last.path); ok && (rest == "" || rest[0] == '/') {
			at = last
			break
		}
		last.dir.Close()
		c.open = c.open[:len(c.open)-1]
	}
	for len(at.path) < len(path) {
		rest := strings.TrimPrefix(path[len(at.path):], "/")
		name, _, _ := strings.Cut(rest, "/")
		dir, err := at.dir.Sub(name)
		if err != nil {
			return nil, err
		}
		at = step{path[:len(path)-len(rest)+len(name)], dir}
		if c.open = append(c.open, at); len(c.open) > cursorDepth {
			c.open[0].dir.Close()
			c.open = slices.Delete(c.open, 0, 1)
		}
	}
	return at.dir, nil
}

// Walk visits all that lies below the base, a folder before what it holds.
// visit is given the parent folder, and says whether to enter a folder. Names
// that vanish meanwhile are skipped.
func (c *Cursor) Walk(visit func(parent *Dir, path string, info fs.FileInfo) (enter bool, err error)) error {
	for todo := []string{""}; len(todo) > 0; {
		folder := todo[len(todo)-1]
		todo = todo[:len(todo)-1]
		dir, err := c.Enter(folder)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return err
		}
		names, err := dir.Names(0)
		if err != nil {
			return err
		}
		for _, name := range names {
			info, err := dir.Lstat(name)
			if errors.Is(err, fs.ErrNotExist) {
				continue
			} else if err != nil {
				return err
			}
			child := path.Join(folder, name)
			if enter, err := visit(dir, child, info); err != nil {
				return err
			} else if enter && info.IsDir() {
				todo = append(todo, child)
			}
		}
	}
	return nil
}
