package source

import "hash/maphash"

type kind uint8

const (
	kindSpecial kind = iota // a socket, a FIFO or a character device
	kindFile
	kindFolder
	kindLink
	kindDisk // a block device
)

// A status is what the system says about a file.
type status struct {
	version
	allocated      int64 // bytes on disk
	surelyReadable bool  // so says the mode; otherwise only opening it will tell
}

// A version differs after any write to a file, and for another file in its place.
type version struct {
	size, mtime, ctime int64
	inode              uint64
	mode               uint16
	kind               kind
}

// A stamp is the hash of a version: all that a tree keeps to notice a change.
type stamp uint64

var seed = maphash.MakeSeed()

func (v version) stamp() stamp { return stamp(maphash.Comparable(seed, v)) }
