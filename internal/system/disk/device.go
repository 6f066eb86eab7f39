package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
)

// IsDevice reports whether a file of this mode may be a disk.
func IsDevice(mode fs.FileMode) bool {
	return mode&fs.ModeDevice != 0 && (mode&fs.ModeCharDevice == 0 || CharacterDisks)
}

// A geometry is what a disk says about itself.
type geometry struct {
	size   int64
	sector int64 // each read and write must cover whole sectors; 1 if the system sees to that
}

// DeviceSize returns how many bytes an open disk holds.
func DeviceSize(f *os.File) (int64, error) {
	g, err := measure(f)
	return g.size, err
}

func measure(f *os.File) (geometry, error) {
	g, err := askGeometry(f)
	if err != nil {
		return geometry{}, fmt.Errorf("%s does not tell its size, as a disk would: %w", f.Name(), err)
	}
	g.sector = max(g.sector, 1)
	return g, nil
}

// A Device is an open disk that can be read and written at any offset and
// length. Any goroutines may use distinct ranges of it at once.
type Device struct {
	file *File
	geometry
	// patching is held while a part of a sector is changed, since the rest may be another goroutine's.
	patching sync.Mutex
}

// OpenDevice opens a disk for this process alone. It fails with ErrLocked if
// the disk, or a part of it, is mounted or otherwise claimed.
func (s System) OpenDevice(path string, flag int) (*Device, error) {
	if err := s.before(Read, path); err != nil {
		return nil, err
	}
	f, err := os.OpenFile(path, flag|openExclusive, 0)
	if isBusy(err) {
		return nil, fmt.Errorf("%s: %w", path, ErrLocked)
	} else if err != nil {
		return nil, err
	}
	g, err := measure(f)
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return &Device{file: &File{sys: s, file: f, path: path}, geometry: g}, nil
}

// Close releases the disk.
func (d *Device) Close() error { return d.file.Close() }

// Size returns how many bytes the disk holds.
func (d *Device) Size() int64 { return d.size }

// Read fills p from an offset.
func (d *Device) Read(p []byte, offset int64) error {
	return d.inSectors(p, offset, d.readSectors, func(part []byte, start, within int64) error {
		sector := make([]byte, d.sector)
		err := d.readSectors(sector, start)
		copy(part, sector[within:])
		return err
	})
}

func (d *Device) readSectors(p []byte, offset int64) error {
	_, err := d.file.ReadAt(p, offset)
	return err
}

// Write writes all of p, zeros too, and asks the system to start writing it back.
func (d *Device) Write(p []byte, offset int64) error {
	defer d.file.StartWriteBack(offset, len(p))
	return d.inSectors(p, offset, d.file.WriteAt, func(part []byte, start, within int64) error {
		d.patching.Lock()
		defer d.patching.Unlock()
		sector := make([]byte, d.sector)
		if err := d.readSectors(sector, start); err != nil {
			return err
		}
		copy(sector[within:], part)
		return d.file.WriteAt(sector, start)
	})
}

// inSectors calls whole for the sectors that p covers, and partial for
// each end of p that lies within the sector at start.
func (d *Device) inSectors(p []byte, offset int64,
	whole func(p []byte, offset int64) error, partial func(part []byte, start, within int64) error,
) (err error) {
	for len(p) > 0 && err == nil {
		n, within := int64(len(p)), offset%d.sector
		if within == 0 && n >= d.sector {
			n -= n % d.sector
			err = whole(p[:n], offset)
		} else {
			n = min(n, d.sector-within)
			err = partial(p[:n], offset-within, within)
		}
		p, offset = p[n:], offset+n
	}
	return err
}

// Zero makes a range read as zeros. Where it can, it has the disk do that by itself.
func (d *Device) Zero(offset int64, length int) error {
	if punched, err := d.file.tryPunch(offset, length); punched || err != nil {
		return err
	}
	return d.Write(make([]byte, length), offset)
}

// Sync makes what was written durable.
func (d *Device) Sync() error { return syncDevice(d.file) }
