package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"downpour/internal/system/disk"
)

// acceptFile takes a file that lies in one block.
func (b *stagedBlocks) acceptFile(at cursors, i int32, data []byte, isZeros bool, from origin) error {
	n := &b.plan.nodes[i]
	n.sum = contentHash(data)
	switch {
	case n.has(unchanged):
		return nil
	case from == fromStaged:
		n.set(mustReread) // it has no fingerprint yet
		return nil
	case isZeros:
		data = nil
	}
	return b.create(at, i, data)
}

// create stages a file in one go.
func (b *stagedBlocks) create(at cursors, i int32, data []byte) error {
	n, e := &b.plan.nodes[i], b.plan.entry(i)
	dir, name, err := at.stagedParent(i)
	if err == nil && n.has(staged) {
		err = dir.Remove(name)
	}
	if err != nil {
		return err
	}
	version, err := dir.Create(name, disk.Content{Data: data, Size: e.Size, Mode: modeOf(e), MTime: e.MTime})
	if errors.Is(err, fs.ErrExist) {
		return collides(e.Path)
	}
	n.set(staged)
	n.seen = newSighting(e.Path, version)
	return err
}

func collides(path string) error {
	return fmt.Errorf("cannot receive %q: this file system takes it for another name in the transfer", path)
}

// acceptPart puts one block in the staged file of several.
func (b *stagedBlocks) acceptPart(at cursors, i int32, offset int64, data []byte, isZeros bool, from origin) error {
	n, e := &b.plan.nodes[i], b.plan.entry(i)
	lock := &b.fileLocks[int(i)%len(b.fileLocks)]
	lock.Lock()
	defer lock.Unlock()
	there := from == fromStaged || isZeros && !n.has(leftover)
	if there && n.has(sized) {
		return nil
	}
	dir, name, err := at.stagedParent(i)
	if err != nil {
		return err
	}
	file, create := watchedFile{dir, name, e.Path, e.MTime, &n.seen}, 0
	if !n.has(staged) {
		create = os.O_CREATE | os.O_EXCL
	} else if n.has(sized) && !file.untouched() {
		n.set(mustReread)
	}
	err = file.change(create, func(f *disk.File) (err error) {
		if n.set(staged); !n.has(sized) {
			err = f.Truncate(e.Size)
		}
		if err != nil || there {
			return err
		}
		return writeBlock(f, offset, data, n.has(leftover))
	})
	if errors.Is(err, fs.ErrExist) {
		return collides(e.Path)
	} else if err == nil {
		n.set(sized)
	}
	return err
}
