package store

import (
	"hash/maphash"
	"io/fs"

	"downpour/internal/system/disk"
)

// A fingerprint stands for a file's path, size, mtime and inode. While it stays the same,
// nobody else has written the file.
type fingerprint uint64

// newFingerprint is the 64-bit FNV-1a hash of the path, then of the others as big-endian 64-bit numbers.
func newFingerprint(path string, v disk.Version) fingerprint {
	const offsetBasis, prime = 14695981039346656037, 1099511628211
	s := fingerprint(offsetBasis)
	for i := range len(path) {
		s = (s ^ fingerprint(path[i])) * prime
	}
	for _, number := range [...]uint64{uint64(v.Size), uint64(v.MTime), v.Inode} {
		for shift := 56; shift >= 0; shift -= 8 {
			s = (s ^ fingerprint(byte(number>>shift))) * prime
		}
	}
	return s
}

func fingerprintOf(path string, info fs.FileInfo) fingerprint {
	return newFingerprint(path, disk.VersionOf(info))
}

var contentSeed = maphash.MakeSeed()

// contentHash tells versions of a small file apart, within this process. A CRC
// would not: all files that end in their own CRC have the same one.
func contentHash(data []byte) uint64 { return maphash.Bytes(contentSeed, data) }
