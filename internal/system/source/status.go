package source

import (
	"hash/maphash"
	"unsafe"
)

type kind uint8

const (
	kindSpecial kind = iota // a socket, a FIFO or a character device
	kindFile
	kindFolder
	kindLink
	kindDisk // a block device or, on macOS and FreeBSD, a character device
)

// A status is what the system says about a file.
type status struct {
	version
	ctime          int64
	mode           uint16
	allocated      int64 // bytes on disk
	surelyReadable bool  // the mode allows reading; if not, only opening the file will tell
}

// A version differs after a write to a file, unless the writer restores the mtime, and for another file in its place.
type version struct {
	size, mtime int64
	inode       uint64
	kind        kind
}

// A fingerprint is what a tree keeps of a status, to notice a change.
type fingerprint struct {
	version uint64 // a hash
	inode   uint32 // its low bits
	// touched is a hash of the ctime and the mode. Alone, it differs after chmod, a
	// new hard link, or a write that was disguised.
	touched uint32
}

var seed = maphash.MakeSeed()

func (s status) fingerprint() fingerprint {
	return fingerprint{
		version: maphash.Comparable(seed, s.version), inode: uint32(s.inode),
		touched: uint32(maphash.Comparable(seed, [2]int64{s.ctime, int64(s.mode)})),
	}
}

// checksum tells apart the bytes of two reads. It is never 0. A string is hashed in
// one go, which is over twice as fast as maphash.Bytes with its chain of 128-byte steps.
func checksum(data []byte) uint64 {
	return max(1, maphash.Comparable(seed, unsafe.String(unsafe.SliceData(data), len(data))))
}
