package store

import (
	"cmp"
	"io/fs"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// A verifier makes sure that entries still hold what was verified, and gives them
// their modes and mtimes. It is for one goroutine.
type verifier struct {
	plan   *plan
	blocks *stagedBlocks // for the digests of the blocks
	stop   *stopFlag
	at     cursors
	toSync *disk.Batch // takes what it changes in Out, and what others may not have synced
}

func (v verifier) close() {
	v.at.close()
	v.toSync.Close()
}

// recheck looks at every entry of a finished transfer.
func (v verifier) recheck() error {
	err := v.verifyAllBut(nil)
	if err == nil {
		err = v.finishFolders(false)
	}
	if err != nil {
		v.restoreFolderModes()
		return err
	}
	v.plan.warnOfShortfalls()
	return v.toSync.Sync()
}

// confirm makes sure that a file still has its verified bytes, and gives it its mode
// and mtime. It reports whether anybody has changed the file, this call included.
func (v verifier) confirm(c *disk.Cursor, i int32) (touched bool, err error) {
	n, e := &v.plan.nodes[i], v.plan.entry(i)
	dir, name, err := c.Parent(e.Path)
	if err != nil {
		return false, damageAt(e.Path, err)
	}
	want := expectedFile{
		watchedFile: watchedFile{dir, name, e.Path, e.MTime, &n.seen},
		size:        e.Size, verify: func(f *disk.File) error { return v.verify(f, i) },
	}
	info, reread, err := want.checkContent(n.has(mustReread))
	if err != nil {
		return false, err
	}
	n.clear(mustReread)
	repaired := false
	if shortfalls(e, info)&(lacksMode|lacksMTime) != 0 && !isShared(e, info) {
		want.mode = v.plan.modeFor(i, info)
		if repaired, err = want.repair(info, reread || !n.has(settled)); err == nil {
			info, err = dir.Lstat(name)
		}
		if err != nil {
			return false, err
		}
	}
	v.plan.noteShortfalls(i, info)
	return reread || repaired, nil
}

// verify reads a whole file again, and fails with ErrDamaged if it has changed.
func (v verifier) verify(f *disk.File, i int32) error {
	buf := getBuffer()
	defer buf.release()
	e := v.plan.entry(i)
	if e.Size <= index.BlockSize {
		data, err := buf.read(f, 0, int(e.Size))
		if err == nil && e.Size > 0 && contentHash(data) != v.plan.nodes[i].sum {
			return changedOnDisk(e.Path)
		}
		return err
	}
	first, end := v.plan.layout.BlocksOf(int(i))
	for block := first; block < end; block++ {
		if _, _, err := v.blocks.extent(block, first).reread(f, buf, e.Path); cmp.Or(err, v.stop.err()) != nil {
			return cmp.Or(err, errInterrupted)
		}
	}
	return nil
}

// verifyAllBut checks every file and link under its final name, except those that have just been renamed.
func (v verifier) verifyAllBut(justRenamed []int32) error {
	renamed := make([]bool, len(v.plan.nodes))
	for _, i := range justRenamed {
		renamed[i] = true
	}
	for i := range int32(len(v.plan.nodes)) {
		if renamed[i] || v.plan.entry(i).Kind == index.Folder || v.plan.nodes[i].has(leftOut) {
			continue
		}
		if err := cmp.Or(v.stop.err(), v.verifyEntry(i)); err != nil {
			return err
		}
	}
	return nil
}

// verifyEntry checks one file or link under its final name.
func (v verifier) verifyEntry(i int32) error {
	n, e := &v.plan.nodes[i], v.plan.entry(i)
	if e.Kind == index.Symlink {
		return damageAt(e.Path, v.verifyLink(i))
	}
	touched, err := v.confirm(v.at.out, i)
	if err != nil || n.has(settled) && !touched {
		return err
	}
	n.set(settled)
	dir, name, err := v.at.out.Parent(e.Path)
	if err != nil {
		return err
	}
	return v.toSync.AddFound(dir, name) // whoever wrote it may not have synced it
}

func (v verifier) verifyLink(i int32) error {
	n, e := &v.plan.nodes[i], v.plan.entry(i)
	dir, name, err := v.at.out.Parent(e.Path)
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
	replaced := sightingOf(e.Path, info) != n.seen
	if replaced {
		if target, err := dir.Readlink(name); err != nil || target != e.Target {
			return cmp.Or(err, changedOnDisk(e.Path))
		}
	}
	if (replaced || !n.has(settled)) && shortfalls(e, info) != 0 && !isShared(e, info) {
		if err := cmp.Or(dir.TouchLink(name, e.MTime), v.toSync.Add(dir, ".")); err != nil {
			return err
		}
		if info, err = dir.Lstat(name); err != nil {
			return err
		}
	}
	n.set(settled)
	v.plan.noteLeftAs(i, info)
	return nil
}
