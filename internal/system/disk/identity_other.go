//go:build !linux

package disk

import "io/fs"

// born is not asked here, since macOS and FreeBSD move that time when an older mtime is set.
func (*Dir) born(fs.FileInfo) int64 { return 0 }
