package source

import "hash/maphash"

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
	allocated      int64 // bytes on disk
	surelyReadable bool  // the mode allows reading; if not, only opening the file will tell
}

// A version differs after any write to a file, and for another file in its place.
type version struct {
	size, mtime, ctime int64
	inode              uint64
	mode               uint16
	kind               kind
}

// A fingerprint is the hash of a version. It is all that a tree keeps to notice a change.
type fingerprint uint64

var seed = maphash.MakeSeed()

func (v version) fingerprint() fingerprint { return fingerprint(maphash.Comparable(seed, v)) }
