package source

import "golang.org/x/sys/unix"

// staysInMemory reports whether a file's pages are never written out, so that exposeMappedWrites does not work.
func staysInMemory(f *file) bool {
	if s, err := statFile(f); err != nil || s.kind != kindFile {
		return false // a disk has its node on tmpfs, but not its pages
	}
	var fs unix.Statfs_t
	return unix.Fstatfs(f.fd, &fs) == nil && fs.Type == unix.TMPFS_MAGIC
}

// exposeMappedWrites makes the next write through a memory map move a file's times. Only a
// write to a clean page does that, so it writes the dirty pages out. Nothing needs to be
// durable, and a clean file costs next to nothing. If it fails, the file is read all the same.
func exposeMappedWrites(f *file) {
	fd := f.fd
	_ = uninterrupted(func() error {
		var fs unix.Statfs_t
		if unix.Fstatfs(fd, &fs) == nil && fs.Type == unix.OVERLAYFS_SUPER_MAGIC {
			return unix.Fdatasync(fd) // an overlay passes no other call on to the file that has the pages
		}
		return unix.SyncFileRange(fd, 0, 0, unix.SYNC_FILE_RANGE_WRITE_AND_WAIT)
	})
}
