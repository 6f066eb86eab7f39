package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// An expectedFile is a file whose bytes were verified, and what it should still be like.
type expectedFile struct {
	watchedFile
	size   int64
	mode   fs.FileMode
	verify func(*disk.File) error // reads all of it, and fails with ErrDamaged if it differs
}

// checkContent fails with ErrDamaged unless the file still has its bytes. It reads
// them only if the stamp has moved or the file is suspect, and reports whether it did.
func (f expectedFile) checkContent(suspect bool) (info fs.FileInfo, reread bool, err error) {
	if info, err = f.dir.Lstat(f.name); err != nil {
		return nil, false, damageAt(f.path, err)
	}
	if !info.Mode().IsRegular() || info.Size() != f.size {
		return nil, false, changedOnDisk(f.path)
	}
	found := stampOf(f.path, info)
	if found == *f.seen && !suspect {
		return info, false, nil
	}
	if err := f.dir.With(f.name, os.O_RDONLY, f.verify); errors.Is(err, fs.ErrPermission) {
		return nil, false, fmt.Errorf("%w: %w", changedOnDisk(f.path), err) // it is another user's now
	} else if err != nil {
		return nil, false, err
	}
	*f.seen = found
	return info, true, nil
}

// repair gives the file its mode and, if asked to, its mtime. It reports whether
// that changed anything, which it does not on a file system that keeps no modes.
func (f expectedFile) repair(info fs.FileInfo, mtime bool) (repaired bool, err error) {
	if repaired = mtime && info.ModTime().UnixNano() != f.mtime; repaired {
		err = f.restamp()
	}
	if err != nil || hasMode(info, f.mode) {
		return repaired, err
	}
	if err := disk.Optional(f.dir.Chmod(f.name, f.mode)); err != nil {
		return false, err
	}
	now, err := f.dir.Lstat(f.name)
	return err == nil && (repaired || now.Mode() != info.Mode()), err
}

func hasMode(info fs.FileInfo, mode fs.FileMode) bool { return info.Mode()&^fs.ModeType == mode }

// isGone reports whether err says that a name is missing, or that a folder is something else now.
func isGone(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

// damageAt turns the error for an entry that is gone into ErrDamaged.
func damageAt(path string, err error) error {
	if isGone(err) {
		return changedOnDisk(path)
	}
	return err
}

// confirm makes sure that a file still is what was counted, and gives it its mode
// and mtime. It reports whether anybody has changed the file, this call included.
func (p *publication) confirm(c *disk.Cursor, i int32) (touched bool, err error) {
	n, e := &p.nodes[i], p.entry(i)
	dir, name, err := c.Parent(e.Path)
	if err != nil {
		return false, damageAt(e.Path, err)
	}
	want := expectedFile{
		watchedFile: watchedFile{dir, name, e.Path, e.MTime, &n.seen},
		size:        e.Size, mode: modeOf(e), verify: func(f *disk.File) error { return p.verify(f, i) },
	}
	info, reread, err := want.checkContent(n.has(suspect))
	if err != nil {
		return false, err
	}
	n.clear(suspect)
	repaired, err := want.repair(info, reread || !n.has(settled))
	return reread || repaired, err
}

// verify reads a whole file again, and fails with ErrDamaged if it has changed.
func (t *tree) verify(f *disk.File, i int32) error {
	buf := borrow()
	defer buf.giveBack()
	e := t.entry(i)
	if e.Size <= index.BlockSize {
		data, err := buf.read(f, 0, int(e.Size))
		if err == nil && e.Size > 0 && contentHash(data) != t.nodes[i].sum {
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

// verifyOutput checks every file and link under its final name, except those that this publication has renamed.
func (p *publication) verifyOutput() error {
	renamed := make([]bool, len(p.nodes))
	for _, i := range p.entries {
		renamed[i] = true
	}
	for i := range int32(len(p.nodes)) {
		if renamed[i] || p.entry(i).Kind == index.Folder {
			continue
		}
		if err := cmp.Or(p.stopped(), p.verifyEntry(i)); err != nil {
			return err
		}
	}
	return nil
}

// verifyEntry checks one file or link under its final name.
func (p *publication) verifyEntry(i int32) error {
	n, e := &p.nodes[i], p.entry(i)
	if e.Kind == index.Symlink {
		return damageAt(e.Path, p.verifyLink(i))
	}
	touched, err := p.confirm(p.outside, i)
	if err != nil || n.has(settled) && !touched {
		return err
	}
	n.set(settled)
	dir, name, err := p.outside.Parent(e.Path)
	if err != nil {
		return err
	}
	return p.after.Add(dir, name) // whoever wrote it may not have synced it
}

func (p *publication) verifyLink(i int32) error {
	n, e := &p.nodes[i], p.entry(i)
	dir, name, err := p.outside.Parent(e.Path)
	if err != nil {
		return err
	}
	info, err := dir.Lstat(name)
	if err != nil {
		return err
	}
	if info.Mode()&fs.ModeSymlink == 0 {
		return changedOnDisk(e.Path)
	}
	if found := stampOf(e.Path, info); found != n.seen {
		if target, err := dir.Readlink(name); err != nil || target != e.Target {
			return cmp.Or(err, changedOnDisk(e.Path))
		}
		n.seen = found
	}
	return nil
}

func (t *tree) recheck() error {
	p := t.publication(0)
	defer p.leave()
	err := p.verifyOutput()
	if err == nil {
		err = p.finishFolders()
	}
	if err != nil {
		p.shutFolders()
		return err
	}
	return p.after.Sync()
}

// shutFolders follows a failed check, which has opened up the folders whose modes keep their owner out.
func (p *publication) shutFolders() {
	for _, i := range p.foldersInnerFirst() {
		if e := p.entry(i); modeOf(e)&disk.OwnerAll != disk.OwnerAll {
			_ = p.finishFolder(e) // the check's error is the one to tell
		}
	}
}
