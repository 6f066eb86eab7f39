package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"

	"downpour/internal/base/field"
	"downpour/internal/system/disk"
)

// Every state file but bbolt's is a row of frames. A frame's own shape is the
// same in all versions, so that a newer version is never taken for damage.
const (
	formatVersion = 1
	frameMagic    = "DPST"
	frameOverhead = len(frameMagic) + 1 + 4 + sumSize
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksum is the CRC-32C of its arguments, back to back.
func checksum(parts ...[]byte) (sum uint32) {
	for _, part := range parts {
		sum = crc32.Update(sum, castagnoli, part)
	}
	return sum
}

// A versionError is the version of a file that this program cannot read.
type versionError byte

func (v versionError) Error() string {
	return fmt.Sprintf("it is in store format %d and this downpour reads format %d: use the downpour that wrote it, or delete it", v, formatVersion)
}

func appendFrame(b, payload []byte) []byte {
	start := len(b)
	b = append(append(b, frameMagic...), formatVersion)
	b = append(binary.BigEndian.AppendUint32(b, uint32(len(payload))), payload...)
	return binary.BigEndian.AppendUint32(b, checksum(b[start:]))
}

// parseFrames returns the payloads of the good frames. Past a damaged one it
// looks for the next magic, so damage costs only the frames that it touches.
func parseFrames(data []byte) (payloads [][]byte, damaged bool, err error) {
	for len(data) > 0 {
		in := field.NewReader(data)
		magic, version := in.Bytes(len(frameMagic)), in.Uint(1)
		payload := in.Bytes(int(min(in.Uint(4), uint64(len(data)))))
		covered := data[:len(data)-in.Len()]
		if sum := in.Uint(4); in.Err() == nil && string(magic) == frameMagic && uint32(sum) == checksum(covered) {
			if version != formatVersion {
				return nil, false, versionError(version)
			}
			payloads, data = append(payloads, payload), in.Rest()
			continue
		}
		damaged = true
		next := bytes.Index(data[1:], []byte(frameMagic))
		if next < 0 {
			break
		}
		data = data[1+next:]
	}
	return payloads, damaged, nil
}

// readFrames parses a file. A missing one has no frames.
func readFrames(dir *disk.Dir, name string) (payloads [][]byte, damaged bool, err error) {
	if info, err := dir.Lstat(name); err == nil && !info.Mode().IsRegular() {
		return nil, true, nil
	}
	data, err := dir.ReadFile(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, false, nil
	} else if err != nil {
		return nil, false, err
	}
	if payloads, damaged, err = parseFrames(data); err != nil {
		err = fmt.Errorf("cannot read %s: %w", dir.Path(name), err)
	}
	return payloads, damaged, err
}

// appendToFile adds frames to a file that the caller holds the lock for.
func appendToFile(dir *disk.Dir, name string, frames []byte) error {
	return dir.With(name, os.O_WRONLY|os.O_CREATE, func(f *disk.File) error {
		size, err := f.Size()
		if err != nil {
			return err
		}
		return f.WriteAt(frames, size)
	})
}

// replaceFile swaps a file's frames at once for all readers. Only a durable
// swap is safe from a power cut, and then only once the folder is synced.
func replaceFile(dir *disk.Dir, name string, frames []byte, durable bool) error {
	next := name + ".new"
	err := dir.With(next, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, func(f *disk.File) error {
		if err := f.WriteAt(frames, 0); err != nil || !durable {
			return err
		}
		return f.Sync()
	})
	if err != nil {
		return err
	}
	if err := removeIfIrregular(dir, name); err != nil {
		return err
	}
	return dir.Rename(next, dir, name, dir, true)
}

// removeIfIrregular removes what has a state file's name if it is no regular file.
func removeIfIrregular(dir *disk.Dir, name string) error {
	if info, err := dir.Lstat(name); err != nil || info.Mode().IsRegular() {
		return nil
	}
	return dir.RemoveAll(name)
}
