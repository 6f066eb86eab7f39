package store

import (
	"cmp"
	"io/fs"
	"os"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// copyAcross publishes an entry in a folder that is on another file system than the staged files,
// or that gives a group which they cannot get: it copies the entry beside its final name, and renames it there.
func (p *publication) copyAcross(i int32, dir *disk.Dir, name string) (err error) {
	e, temporary := p.plan.entry(i), p.temporary
	if err := dir.Remove(temporary); err != nil { // a crash may have left one
		return err
	}
	if e.Kind == index.Symlink {
		err = dir.Symlink(e.Target, temporary, e.MTime)
	} else {
		err = dir.With(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, func(to *disk.File) error {
			if err := p.at.open(p.at.staged, i, func(from *disk.File) error { return p.copyFile(to, from, e.Size) }); err != nil {
				return err
			}
			return cmp.Or(disk.Optional(dir.Touch(temporary, e.MTime)), disk.Optional(dir.Chmod(temporary, modeOf(e))), to.Sync())
		})
	}
	var copied fs.FileInfo
	if err == nil {
		copied, err = dir.Lstat(temporary)
	}
	if err == nil {
		err = dir.Rename(temporary, dir, name, dir, p.plan.mayReplace(i, dir, name))
	}
	if err != nil {
		_ = dir.Remove(temporary) // if this fails too, the next try removes it
		return err
	}
	p.plan.noteLeftAs(i, copied)
	from, _, err := p.at.staged.Parent(e.Path)
	if err != nil {
		return err
	}
	return from.Remove(name)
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
