package store

import (
	"cmp"
	"os"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// copyAcross publishes an entry in a folder that is on another file system than the staged files,
// or that gives a group which they cannot get: it copies the entry beside its final name, and renames it there.
// A folder is made empty.
func (p *publication) copyAcross(i int32, dir *disk.Dir, name string) error {
	e := p.plan.entry(i)
	if err := dir.Remove(p.temporary); err != nil { // a crash may have left one
		return err
	}
	own, err := p.makeCopy(i, dir)
	if err == nil {
		err = p.recordNow(own) // the copy has another inode than what was staged
	}
	if err == nil {
		err = dir.Rename(p.temporary, dir, name, dir, e.Kind != index.Folder && p.plan.mayReplace(i, dir, name))
	}
	if err != nil {
		_ = dir.Remove(p.temporary) // if this fails too, the next try removes it
		return err
	} else if e.Kind == index.Folder {
		return nil
	}
	from, _, err := p.at.staged.Parent(e.Path)
	if err != nil {
		return err
	}
	return from.Remove(name)
}

// makeCopy makes an entry in dir under the temporary name, and returns what a later try will know it by.
func (p *publication) makeCopy(i int32, dir *disk.Dir) (own fingerprint, err error) {
	e, temporary := p.plan.entry(i), p.temporary
	switch e.Kind {
	case index.Folder:
		if err := dir.Mkdir(temporary, modeOf(e)|disk.OwnerAll); err != nil {
			return 0, err
		}
		id, err := dir.Identify(temporary)
		return madeMark(e.Path, id), err
	case index.Symlink:
		err = dir.Symlink(e.Target, temporary, e.MTime)
	default:
		err = dir.With(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, func(to *disk.File) error {
			if err := p.at.open(p.at.staged, i, func(from *disk.File) error { return p.copyFile(to, from, e.Size) }); err != nil {
				return err
			}
			return cmp.Or(disk.Optional(dir.Touch(temporary, e.MTime)), disk.Optional(dir.Chmod(temporary, modeOf(e))), to.Sync())
		})
	}
	if err != nil {
		return 0, err
	}
	copied, err := dir.Lstat(temporary)
	if err == nil {
		p.plan.noteLeftAs(i, copied)
	}
	return p.plan.nodes[i].seen.fingerprint, err
}

// copyFile leaves holes for zeros. It reads every byte, since a file system may be wrong about its holes.
func (p *publication) copyFile(to, from *disk.File, size int64) error {
	buf := getBuffer()
	defer buf.release()
	for at := int64(0); at < size; at += index.BlockSize {
		data, err := buf.read(from, at, int(min(size-at, index.BlockSize)))
		if err == nil && data == nil {
			err = ErrDamaged
		}
		if err == nil && !isAllZeros(data) {
			err = writeBlock(to, at, data, false)
		}
		if err = cmp.Or(err, p.stop.err()); err != nil {
			return err
		}
	}
	return to.Truncate(size)
}
