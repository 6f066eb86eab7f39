package disk

import (
	"errors"
	"io/fs"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

const openExclusive = unix.O_EXCL

// largeFile lets a 32-bit program go beyond 2 GiB in a file. os.OpenFile adds it by itself, but os.Root does not.
const largeFile = unix.O_LARGEFILE

// retry repeats a call that a signal cut short.
func retry(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func pathError(op string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Err: err}
}

// mtimeOnly is the argument of utimensat that leaves the access time alone.
func mtimeOnly(mtime int64) [2]unix.Timespec {
	return [2]unix.Timespec{{Nsec: unix.UTIME_OMIT}, unix.NsecToTimespec(mtime)}
}

// createAt is Create in five system calls. O_EXCL never follows a link.
func (d *Dir) createAt(name string, c Content) (v Version, err error) {
	self, err := d.handle()
	if err != nil {
		return v, err
	}
	mode := uint32(c.Mode.Perm())
	if c.Mode&fs.ModeSticky != 0 {
		mode |= unix.S_ISVTX
	}
	var fd int
	err = retry(func() error {
		fd, err = unix.Openat(int(self.Fd()), name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, mode)
		return err
	})
	if err != nil {
		return v, pathError("create", err)
	}
	v, err = fill(fd, c, mode)
	if closed := unix.Close(fd); err == nil {
		err = closed
	}
	return v, pathError("write", err)
}

func fill(fd int, c Content, mode uint32) (v Version, err error) {
	if err := writeContent(fd, c); err != nil {
		return v, err
	}
	times := mtimeOnly(c.MTime)
	_, _, errno := unix.Syscall6(unix.SYS_UTIMENSAT, uintptr(fd), 0, uintptr(unsafe.Pointer(&times)), 0, 0, 0)
	if errno != 0 && Optional(errno) != nil {
		return v, errno
	}
	var st unix.Stat_t
	if err = unix.Fstat(fd, &st); err == nil && st.Mode&^unix.S_IFMT != mode { // the umask took some
		if err = Optional(unix.Fchmod(fd, mode)); err == nil {
			err = unix.Fstat(fd, &st) // the ctime has moved
		}
	}
	return Version{c.Size, st.Mtim.Nano(), st.Ino, st.Ctim.Nano()}, err
}

// writeContent is WriteSparse for a new file's descriptor.
func writeContent(fd int, c Content) (err error) {
	if int64(len(c.Data)) < c.Size || hasHole(c.Data, 0) {
		err = retry(func() error { return unix.Ftruncate(fd, c.Size) })
	}
	for r := range runs(c.Data, 0) {
		for done := 0; !r.isHole && done < len(r.bytes) && err == nil; {
			err = retry(func() error {
				n, err := unix.Pwrite(fd, r.bytes[done:], r.offset+int64(done))
				done += max(n, 0)
				return err
			})
		}
	}
	return err
}

func (d *Dir) renameAt(name string, to *Dir, newName string, replace bool) error {
	from, fromErr := d.handle()
	target, targetErr := to.handle()
	if err := errors.Join(fromErr, targetErr); err != nil {
		return err
	}
	flags := uint(unix.RENAME_NOREPLACE)
	if replace {
		flags = 0
	}
	err := retry(func() error { return unix.Renameat2(int(from.Fd()), name, int(target.Fd()), newName, flags) })
	if errors.Is(err, unix.EINVAL) || errors.Is(err, unix.ENOSYS) {
		return errNoFastPath
	}
	return pathError("rename", err)
}

func (f *File) punch(offset int64, length int) bool {
	return unix.Fallocate(int(f.file.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, int64(length)) == nil
}

func (f *File) startWriteBack(offset int64, length int) {
	_ = unix.SyncFileRange(int(f.file.Fd()), offset, int64(length), unix.SYNC_FILE_RANGE_WRITE) // Sync reports errors
}

func (f *File) prefetch(offset int64, length int) {
	_ = unix.Fadvise(int(f.file.Fd()), offset, int64(length), unix.FADV_WILLNEED) // the read reports errors
}

func (f *File) dropCache() { _ = unix.Fadvise(int(f.file.Fd()), 0, 0, unix.FADV_DONTNEED) }

// canSyncAll reports whether syncAll is known to do what an fsync of each file would.
// On FUSE and SMB it only hands the bytes on, and asks nobody to keep them.
func (f *File) canSyncAll() bool {
	const zfsMagic = 0x2fc12fc1
	var st unix.Statfs_t
	if f.sys.Portable || unix.Fstatfs(int(f.file.Fd()), &st) != nil {
		return false
	}
	switch uint32(st.Type) {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC, zfsMagic,
		unix.BCACHEFS_SUPER_MAGIC, unix.TMPFS_MAGIC, unix.OVERLAYFS_SUPER_MAGIC, unix.NFS_SUPER_MAGIC:
		return true
	}
	return false
}

func syncAll(f *os.File) error { return pathError("sync", unix.Syncfs(int(f.Fd()))) }

// hasPlainBlocks reports whether the file system neither packs nor compresses files.
func hasPlainBlocks(st *unix.Statfs_t) bool {
	return st.Type == unix.EXT4_SUPER_MAGIC || st.Type == unix.XFS_SUPER_MAGIC || st.Type == unix.TMPFS_MAGIC
}

func neverCompresses(st *unix.Statfs_t) bool {
	return hasPlainBlocks(st) || st.Type == unix.MSDOS_SUPER_MAGIC || st.Type == unix.EXFAT_SUPER_MAGIC
}

// Unmap takes the pages of a read-only file mapping out of the process's
// resident memory. The mapping stays valid.
func Unmap(address uintptr, length int64) {
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, address, uintptr(length), unix.MADV_DONTNEED)
}
