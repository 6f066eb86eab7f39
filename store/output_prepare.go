package store

import (
	"cmp"
	"slices"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// prepare readies a whole file for its rename or, if it is unchanged, fixes its
// mode and mtime. It reports false if the copy budget ran out before the file was assembled.
func (p *publication) prepare(i int32) (ready bool, err error) {
	n := &p.plan.nodes[i]
	if n.has(unchanged) && p.final {
		return true, nil // verifyAllBut looks at it, after the renames
	} else if n.has(unchanged) {
		return true, p.verifier.verifyEntry(i)
	}
	if n.has(hasOld) && p.plan.entry(i).Size > index.BlockSize {
		if done, err := p.assemble(i); !done {
			return false, err
		}
	}
	_, err = p.verifier.confirm(p.at.staged, i)
	return true, err
}

// assemble copies a changed file's good blocks from the old file, and verifies them again on the way.
func (p *publication) assemble(i int32) (done bool, err error) {
	first, end := p.plan.layout.BlocksOf(int(i))
	if !slices.Contains(p.blocks.states[first:end], heldInOld) {
		return true, nil // so the old file need not be readable, or be there at all
	}
	buf := getBuffer()
	defer buf.release()
	err = p.at.open(p.at.out, i, func(old *disk.File) error {
		for block := first; block < end; block++ {
			if p.blocks.states[block] != heldInOld {
				continue
			}
			if p.copyBudget--; p.copyBudget < 0 {
				return nil
			}
			where := p.blocks.extent(block, first)
			data, r, err := where.reread(old, buf, p.plan.entry(i).Path)
			if err = cmp.Or(err, p.stop.err()); err != nil {
				return err
			}
			if err := p.blocks.acceptPart(p.at, i, where.offset, data, r.Zeros, fromOld); err != nil {
				return err
			}
			p.blocks.markCopied(block)
		}
		done = true
		return nil
	})
	return done && err == nil, err
}

// prepareEmpty stages an entry that has no content, and reports whether it needs a rename.
func (p *publication) prepareEmpty(i int32) (needsRename bool, err error) {
	n, e := &p.plan.nodes[i], p.plan.entry(i)
	switch {
	case n.has(inOut | unchanged | leftOut):
		return false, nil
	case e.Kind == index.Folder:
		return true, p.at.stageFolder(i)
	case e.Kind == index.Symlink:
		return true, p.stageLink(i)
	}
	if err := p.blocks.create(p.at, i, nil); err != nil {
		return false, err
	}
	_, err = p.verifier.confirm(p.at.staged, i)
	return true, err
}

func (p *publication) stageLink(i int32) error {
	e := p.plan.entry(i)
	dir, name, err := p.at.stagedParent(i)
	if err != nil {
		return err
	}
	if err := dir.Symlink(e.Target, name, e.MTime); err != nil {
		return err
	}
	info, err := dir.Lstat(name)
	if err == nil {
		p.plan.noteLeftAs(i, info)
	}
	return err
}
