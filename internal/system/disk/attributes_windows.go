package disk

import (
	"errors"
	"io/fs"
)

// groupInheritanceBit is none, since files have no group here.
const groupInheritanceBit fs.FileMode = 0

// GroupGivenBy returns the group that a folder gives to what is made in it, or NoGroup.
func GroupGivenBy(fs.FileInfo) int { return NoGroup }

func maySetgid(fs.FileInfo) bool { return true }

func (*Dir) touchLink(string, int64) error { return errors.ErrUnsupported }
