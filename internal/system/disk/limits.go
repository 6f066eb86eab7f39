package disk

import (
	"errors"
	"io/fs"
	"slices"
	"syscall"
)

// IsTooLong reports whether err says that a name, a path or a link's target is too long.
func IsTooLong(err error) bool { return errors.Is(err, errTooLong) }

// IsRefusal reports whether err is one with which some file system says that it
// cannot hold a thing. A full or failing disk is not among them.
func IsRefusal(err error) bool {
	common := []error{fs.ErrPermission, fs.ErrNotExist, errors.ErrUnsupported, syscall.EINVAL, syscall.EILSEQ, errTooLong}
	return slices.ContainsFunc(append(common, otherRefusals...), func(refusal error) bool { return errors.Is(err, refusal) })
}

// CanGrowTo reports whether the file system allows this file such a size. It takes no space.
func (f *File) CanGrowTo(size int64) (bool, error) {
	if err := f.sys.before(Read, f.path); err != nil {
		return false, err
	}
	return f.canGrowTo(size), nil
}
