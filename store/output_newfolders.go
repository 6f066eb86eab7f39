package store

import (
	"errors"
	"io/fs"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// takeFolderMarks returns the marks that publishing an entry calls for, except those that it has returned before.
func (p *publication) takeFolderMarks(i int32) (marks []fingerprint, err error) {
	if p.plan.entry(i).Kind != index.Folder {
		i = p.plan.nodes[i].parent
	}
	for ; i != top && !p.plan.nodes[i].has(marked); i = p.plan.nodes[i].parent {
		if p.plan.nodes[i].set(marked); p.plan.nodes[i].has(inOut) {
			marks = append(marks, p.plan.takeShutMark(i)...)
			continue
		}
		dir, name, err := p.stageNewFolder(i)
		if err != nil {
			return nil, err
		} else if dir == nil {
			continue
		}
		id, err := dir.Identify(name)
		if err != nil {
			return nil, err
		}
		marks = append(marks, madeMark(p.plan.entry(i).Path, id))
	}
	return marks, nil
}

// stageNewFolder returns where the folder lies that is to get an entry's name. That is the staged
// folder if all its files are ready, and otherwise an empty stand-in, which is made inside it.
// The result is nil if the stand-in is refused, as for a path at the limit.
func (p *publication) stageNewFolder(i int32) (dir *disk.Dir, name string, err error) {
	n, e := &p.plan.nodes[i], p.plan.entry(i)
	if n.left == 0 {
		return p.at.staged.Parent(e.Path)
	}
	if dir, err = p.at.staged.Enter(e.Path); err != nil {
		return nil, "", err
	}
	if err = dir.Mkdir(p.temporary, modeOf(e)|disk.OwnerAll); disk.IsRefusal(err) {
		return nil, "", nil
	} else if err == nil {
		n.set(hasStandIn)
	}
	return dir, p.temporary, err
}

// makeFolder gives an entry's name to an empty folder, unless somebody has put a folder there since the survey.
func (p *publication) makeFolder(i int32) error {
	if i == top || p.plan.nodes[i].has(inOut) {
		return nil
	}
	err := p.changeOut(i, func(dir *disk.Dir, name string) error {
		err := p.renameStandIn(i, dir, name)
		if errors.Is(err, disk.ErrOtherVolume) {
			err = p.copyAcross(i, dir, name)
		}
		if errors.Is(err, fs.ErrExist) {
			return p.acceptFolder(i, dir, name)
		}
		return err
	})
	if err == nil {
		p.plan.nodes[i].set(inOut)
	}
	return err
}

// renameStandIn fails with disk.ErrOtherVolume if the folder has to be made in its place.
func (p *publication) renameStandIn(i int32, to *disk.Dir, name string) error {
	if !p.plan.nodes[i].has(hasStandIn) || p.plan.lacksGroup(i) {
		return disk.ErrOtherVolume
	}
	from, err := p.at.staged.Enter(p.plan.entry(i).Path)
	if err != nil {
		return err
	}
	return from.Rename(p.temporary, to, name, p.plan.out, false)
}

// acceptFolder treats a folder that has appeared under an entry's name as if the survey had found it.
func (p *publication) acceptFolder(i int32, parent *disk.Dir, name string) error {
	info, err := parent.Lstat(name)
	if err != nil {
		return err
	} else if !info.IsDir() {
		return changedOnDisk(p.plan.entry(i).Path)
	}
	p.plan.nodes[i].set(foreign)
	p.plan.noteFolder(i, info)
	if disk.GroupGivenBy(info) != parent.GroupGiven() {
		p.plan.mirrored[i] = false
	}
	return p.recordNow(p.plan.takeShutMark(i)...)
}
