package store

import (
	"cmp"
	"slices"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// prepare readies a whole file for its rename or, if it is unchanged, fixes its
// mode and mtime. It reports false if the publication has copied its fill.
func (p *publication) prepare(i int32) (ready bool, err error) {
	n := &p.nodes[i]
	if n.has(unchanged) && p.final {
		return true, nil // verifyOutput looks at it, as late as can be
	} else if n.has(unchanged) {
		return true, p.verifyEntry(i)
	}
	if n.has(hasOld) && p.entry(i).Size > index.BlockSize {
		if done, err := p.assemble(i); !done {
			return false, err
		}
	}
	_, err = p.confirm(p.inside, i)
	return true, err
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

// prepareEmpty stages an entry that has no content, and reports whether it needs a rename.
func (p *publication) prepareEmpty(i int32) (needsRename bool, err error) {
	n, e := &p.nodes[i], p.entry(i)
	switch {
	case n.has(inOut | unchanged):
		return false, nil
	case e.Kind == index.Folder:
		return true, p.stageFolder(i)
	case e.Kind == index.Symlink:
		return true, p.stageLink(i)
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
