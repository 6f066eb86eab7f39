//go:build !linux

package disk

import "io/fs"

// born is not asked here, since macOS and FreeBSD move that time when an older mtime is set.
func (*Dir) born(fs.FileInfo) int64 { return 0 }

// IsMountPoint reports whether something is known to be mounted on the name in d that info describes.
func (d *Dir) IsMountPoint(info fs.FileInfo) bool { return !d.SharesVolumeWith(info) }
