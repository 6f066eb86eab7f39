package store

import (
	"hash/maphash"
	"io/fs"

	"downpour/internal/system/disk"
)

// A fingerprint stands for a file's path, size, mtime and inode. It is stored, and tells
// a later try that nobody has written the file, unless the writer put the mtime back.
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

// A sighting is how a file looked when its bytes were known. Its ctime also shows a write
// whose author put the mtime back. It is never stored, since publishing a file moves its ctime.
type sighting struct {
	fingerprint fingerprint
	ctime       int64
}

func newSighting(path string, v disk.Version) sighting {
	return sighting{newFingerprint(path, v), v.CTime}
}

func sightingOf(path string, info fs.FileInfo) sighting {
	return newSighting(path, disk.VersionOf(info))
}

// noteOwnChange takes the ctime that the store's own rename or chmod has just given
// the file, so that it is not read again for that. Any other difference still shows.
func (s *sighting) noteOwnChange(info fs.FileInfo) { s.ctime = disk.VersionOf(info).CTime }

var contentSeed = maphash.MakeSeed()

// contentHash tells versions of a small file apart, within this process. A CRC
// would not: all files that end in their own CRC have the same one.
func contentHash(data []byte) uint64 { return maphash.Bytes(contentSeed, data) }
