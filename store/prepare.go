package store

import (
	"cmp"
	"io/fs"
	"slices"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// prepare readies a whole file for its rename or, if it is unchanged, fixes its
// mode and mtime. It reports false if the publication has copied its fill.
func (p *publication) prepare(i int32) (ready bool, err error) {
	n := &p.nodes[i]
	if n.has(unchanged) {
		if err := p.confirm(p.outside, i); err != nil {
			return false, err
		}
		dir, name, err := p.outside.Parent(p.entry(i).Path)
		if err != nil {
			return false, err
		}
		return true, p.after.Add(dir, name) // whoever wrote it may not have synced it
	}
	if n.has(hasOld) && p.entry(i).Size > index.BlockSize {
		if done, err := p.assemble(i); !done {
			return false, err
		}
	}
	return true, p.confirm(p.inside, i)
}

// extent returns where one of a file's several blocks lies.
func (t *tree) extent(block, first uint32) extent {
	_, length := t.layout.Block(block)
	return extent{int64(block-first) * index.BlockSize, length, t.digest[block]}
}

// assemble copies a changed file's good blocks from the old file, and verifies them again on the way.
func (p *publication) assemble(i int32) (done bool, err error) {
	first, end := p.layout.BlocksOf(int(i))
	if !slices.Contains(p.blocks[first:end], heldInOld) {
		return true, nil // so the old file need not be readable, or be there at all
	}
	buf := borrow()
	defer buf.giveBack()
	err = p.open(p.outside, i, func(old *disk.File) error {
		for block := first; block < end; block++ {
			if p.blocks[block] != heldInOld {
				continue
			}
			if p.copyBudget--; p.copyBudget < 0 {
				return nil
			}
			at := p.extent(block, first)
			data, r, err := at.reread(old, buf, p.entry(i).Path)
			if err = cmp.Or(err, p.stopped()); err != nil {
				return err
			}
			if err := p.takePart(i, at.offset, data, r.Zeros, fromOld); err != nil {
				return err
			}
			p.mu.Lock()
			p.blocks[block] = held
			p.mu.Unlock()
		}
		done = true
		return nil
	})
	return done && err == nil, err
}

// confirm makes sure that a file still is what was counted, and gives it its mode and mtime.
func (p *publication) confirm(c *disk.Cursor, i int32) error {
	n, e := &p.nodes[i], p.entry(i)
	dir, name, err := c.Parent(e.Path)
	if err != nil {
		return err
	}
	info, err := dir.Lstat(name)
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() || info.Size() != e.Size {
		return changedOnDisk(e.Path)
	}
	if found := stampOf(e.Path, info); n.has(suspect) || found != n.seen {
		if err := p.open(c, i, func(f *disk.File) error { return p.verify(f, i) }); err != nil {
			return err
		}
		n.seen = found
	}
	if info.ModTime().UnixNano() != e.MTime {
		if err := (watchedFile{dir, name, e.Path, e.MTime, &n.seen}).restamp(); err != nil {
			return err
		}
	}
	return setMode(dir, name, info, e)
}

func setMode(dir *disk.Dir, name string, info fs.FileInfo, e *index.Entry) error {
	if info.Mode()&^fs.ModeType == modeOf(e) {
		return nil
	}
	return disk.Optional(dir.Chmod(name, modeOf(e)))
}

// verify reads a whole file again, and fails with ErrDamaged if it has changed.
func (t *tree) verify(f *disk.File, i int32) error {
	buf := borrow()
	defer buf.giveBack()
	e := t.entry(i)
	if e.Size <= index.BlockSize {
		data, err := buf.read(f, 0, int(e.Size))
		if err == nil && checksum(data) != t.nodes[i].sum {
			return changedOnDisk(e.Path)
		}
		return err
	}
	first, end := t.layout.BlocksOf(int(i))
	for block := first; block < end; block++ {
		if _, _, err := t.extent(block, first).reread(f, buf, e.Path); cmp.Or(err, t.stopped()) != nil {
			return cmp.Or(err, errInterrupted)
		}
	}
	return nil
}

// prepareEmpty stages an entry that has no content, and reports whether it needs a rename.
func (p *publication) prepareEmpty(i int32) (needsRename bool, err error) {
	n, e := &p.nodes[i], p.entry(i)
	switch {
	case n.has(inOut) || e.Kind == index.Symlink && n.has(unchanged):
		return false, nil
	case e.Kind == index.Folder:
		return true, p.stageFolder(i)
	case e.Kind == index.Symlink:
		return true, p.stageLink(i)
	case n.has(unchanged):
		_, err := p.prepare(i)
		return false, err
	}
	return true, p.create(i, nil)
}

func (p *publication) stageLink(i int32) error {
	e := p.entry(i)
	dir, name, err := p.stagedParent(i)
	if err != nil {
		return err
	}
	if err := dir.Symlink(e.Target, name, e.MTime); err != nil {
		return err
	}
	info, err := dir.Lstat(name)
	if err == nil {
		p.nodes[i].seen = stampOf(e.Path, info)
	}
	return err
}
