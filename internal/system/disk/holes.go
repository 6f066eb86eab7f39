package disk

import (
	"bytes"
	"errors"
	"io/fs"
	"iter"
	"os"
)

// holeUnit is the smallest hole that is left. It is the block size of most file systems.
const holeUnit = 4096

var zeroUnit [holeUnit]byte

// A run is a part of some bytes that is either to be written, or to be left as a hole.
type run struct {
	offset int64 // in the file
	bytes  []byte
	isHole bool
}

// runs cuts bytes that belong at an offset into data and holes, at multiples of holeUnit in
// the file. Dense data costs little, since the first byte that is not zero settles each unit.
func runs(p []byte, offset int64) iter.Seq[run] {
	return func(yield func(run) bool) {
		start, inHole := 0, false
		for at := 0; at < len(p); {
			n := min(len(p)-at, holeUnit-int((offset+int64(at))%holeUnit))
			isZeros := bytes.Equal(p[at:at+n], zeroUnit[:n])
			if isZeros != inHole && at > start {
				if !yield(run{offset + int64(start), p[start:at], inHole}) {
					return
				}
				start = at
			}
			at, inHole = at+n, isZeros
		}
		if start < len(p) {
			yield(run{offset + int64(start), p[start:], inHole})
		}
	}
}

func hasHole(p []byte, offset int64) bool {
	for r := range runs(p, offset) {
		if r.isHole {
			return true
		}
	}
	return false
}

// WriteSparse writes p to a range that has never been written, and leaves holes for its
// runs of zeros. It may set the file's length, so it must not overlap another change.
func (f *File) WriteSparse(p []byte, offset int64) error {
	if !hasHole(p, offset) {
		return f.WriteAt(p, offset)
	}
	// The length comes first, because XFS allocates ahead of a write that extends a file.
	size, err := f.Size()
	if end := offset + int64(len(p)); err == nil && size < end {
		err = f.Truncate(end)
	}
	if err != nil {
		return err
	}
	return f.writeRuns(p, offset, func(run) error { return nil })
}

// RewriteSparse is WriteSparse for a range within the file that may hold other bytes.
// The file must be open for reading too.
func (f *File) RewriteSparse(p []byte, offset int64) error {
	return f.writeRuns(p, offset, f.erase)
}

func (f *File) writeRuns(p []byte, offset int64, makeHole func(run) error) (err error) {
	for r := range runs(p, offset) {
		if r.isHole {
			err = makeHole(r)
		} else {
			err = f.WriteAt(r.bytes, r.offset)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// erase makes a run read as zeros. Where the system cannot punch a hole, it overwrites
// only what is not zeros already, so that the holes which are there stay holes.
func (f *File) erase(hole run) error {
	if punched, err := f.tryPunch(hole.offset, len(hole.bytes)); punched || err != nil {
		return err
	}
	found := make([]byte, len(hole.bytes))
	if _, err := f.ReadAt(found, hole.offset); err != nil {
		return f.WriteAt(hole.bytes, hole.offset) // writing may repair what cannot be read
	}
	for stale := range runs(found, hole.offset) {
		if stale.isHole {
			continue
		}
		if err := f.WriteAt(hole.bytes[:len(stale.bytes)], stale.offset); err != nil {
			return err
		}
	}
	return nil
}

// tryPunch makes a range read as zeros without writing it, and reports whether the system could.
func (f *File) tryPunch(offset int64, length int) (bool, error) {
	if err := f.sys.before(Change, f.path); err != nil {
		return false, err
	}
	return !f.sys.Portable && f.punch(offset, length), nil
}

// A HoleCost is what the unwritten parts of a file cost on some file system.
type HoleCost int

// The costs of a hole.
const (
	HolesAreFree HoleCost = iota
	// HolesAreCounted means that they count towards the file's blocks. A network
	// file system may say so while its server keeps holes or compresses.
	HolesAreCounted
	// HolesTakeSpace means that the free space falls too, so not even zeros are compressed.
	HolesTakeSpace
)

// HoleCost finds out the cost of holes in this folder with a file of that name, which it removes.
func (d *Dir) HoleCost(name string) (cost HoleCost, err error) {
	const size = 1 << 20                   // more than the block size of a file system with holes
	if err := d.Remove(name); err != nil { // a crash may have left one
		return cost, err
	}
	before, _ := d.Space()
	err = d.With(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, func(f *File) error { return f.Truncate(size) })
	var info fs.FileInfo
	if err == nil {
		info, err = d.Lstat(name)
	}
	if err == nil && Allocated(info) >= size {
		cost = HolesAreCounted
		if after, known := d.Space(); known && before.Bytes-after.Bytes >= size {
			cost = HolesTakeSpace
		}
	}
	return cost, errors.Join(err, d.Remove(name))
}
