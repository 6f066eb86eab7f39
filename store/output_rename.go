package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

func (p *publication) renameAll() error {
	for _, i := range p.entries {
		if err := cmp.Or(p.stop.err(), p.place(i)); err != nil {
			return err
		}
	}
	for _, i := range p.entries {
		p.plan.nodes[i].set(settled)
		for f := i; f != top && (p.plan.nodes[f].has(moved) || !p.plan.nodes[f].has(inOut)); f = p.plan.nodes[f].parent {
			p.plan.nodes[f].clear(moved | staged)
			p.plan.nodes[f].set(inOut)
		}
	}
	return nil
}

// place gets an entry into Out, within the largest new folder that is ready as a whole.
func (p *publication) place(i int32) error {
	unit := int32(top)
	for f := i; f != top && !p.plan.nodes[f].has(inOut) && p.plan.nodes[f].left == 0; f = p.plan.nodes[f].parent {
		if p.plan.nodes[f].has(moved) {
			return nil
		}
		unit = f
	}
	if unit == top {
		return nil // a folder that was made on the way to another entry
	}
	err := p.rename(unit)
	refused := errors.Is(err, fs.ErrExist) || errors.Is(err, fs.ErrPermission) || errors.Is(err, disk.ErrOtherVolume)
	switch {
	case refused && p.plan.entry(unit).Kind == index.Folder: // its entries can still be renamed one by one
		if err := p.makeFolder(unit); err != nil {
			return err
		}
		return p.place(i)
	case errors.Is(err, disk.ErrOtherVolume):
		err = p.changeOut(unit, func(dir *disk.Dir, name string) error { return p.copyAcross(unit, dir, name) })
	}
	if stuck, ok := errors.AsType[stuckFolder](err); ok { // only a rename can find this out
		p.plan.leaveOut(unit, stuck.cause)
		return nil
	}
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%w: something else has written %q meanwhile", ErrDamaged, p.plan.entry(unit).Path)
	}
	p.plan.nodes[unit].set(moved)
	if err == nil && p.plan.entry(unit).Kind != index.Folder { // a folder's rename moves no ctime within it
		err = p.noteRenamed(unit)
	}
	return err
}

// noteRenamed takes the ctime that its rename has given a file or a link.
func (p *publication) noteRenamed(i int32) error {
	info, err := p.at.describe(i)
	if err == nil {
		p.plan.nodes[i].seen.noteOwnChange(info)
	}
	return damageAt(p.plan.entry(i).Path, err)
}

func (p *publication) rename(i int32) error {
	return p.changeOut(i, func(to *disk.Dir, name string) error {
		if p.plan.lacksGroup(i) {
			return disk.ErrOtherVolume // which has it made in its place
		}
		from, _, err := p.at.staged.Parent(p.plan.entry(i).Path)
		if err != nil {
			return err
		}
		return from.Rename(name, to, name, p.plan.out, p.plan.entry(i).Kind != index.Folder && p.plan.mayReplace(i, to, name))
	})
}

// changeOut creates an entry's final name. It makes the folders on the way,
// opens up a read-only one, and clears the name of what a rename cannot replace.
func (p *publication) changeOut(i int32, change func(dir *disk.Dir, name string) error) error {
	n, e := &p.plan.nodes[i], p.plan.entry(i)
	if err := p.makeFolder(n.parent); err != nil {
		return err
	}
	dir, name, err := p.at.out.Parent(e.Path)
	if err != nil {
		return err
	}
	try := func() error {
		if e.Kind == index.Folder && n.has(occupied) { // a rename cannot replace a file with a folder
			if !p.plan.mayReplace(i, dir, name) {
				return changedOnDisk(e.Path)
			}
			if err := dir.Remove(name); err != nil {
				return err
			}
			n.clear(occupied)
		}
		if n.has(folderInWay) {
			if err := moveAside(p.plan.out, dir, name, p.plan.warn); err != nil {
				return err
			}
			n.clear(folderInWay)
		}
		return change(dir, name)
	}
	err = try()
	if errors.Is(err, fs.ErrPermission) && p.plan.openUp(n.parent, dir) {
		err = try()
	}
	if errors.Is(err, fs.ErrPermission) && n.has(occupied) && p.plan.mayReplace(i, dir, name) {
		err = dir.RetryWritable(name, err, try)
	}
	if err != nil {
		return err
	}
	return p.after.Add(dir, ".")
}
