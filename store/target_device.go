package store

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"

	"downpour/internal/base/fault"
	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// A device is the target for one file or a stream that is written to a disk in place.
type device struct {
	path         string
	offer        Offer
	state        *stateFiles
	file         *disk.Device
	layout       *index.Layout // nil until the survey
	unsynced     atomic.Bool
	recordChange func() error // records, once, that the disk is about to change
}

func (s *Store) openExclusively(flag int) (*disk.Device, error) {
	file, err := s.options.system.OpenDevice(s.options.Out, flag)
	if errors.Is(err, disk.ErrLocked) {
		return nil, fmt.Errorf("%s is mounted or in use: unmount it and its partitions first", s.options.Out)
	}
	return file, err
}

// probeDevice finds a device that may not or cannot be written before any sender comes. It opens
// it only to read, since closing one that was open to write makes udev scan it again.
func (s *Store) probeDevice() error {
	if s.options.RefuseDevice {
		return needsOverwrite(s.options.Out)
	}
	file, err := s.openExclusively(os.O_RDONLY)
	if err != nil {
		return err
	}
	return file.Close()
}

func needsOverwrite(device string) error {
	return fault.New(ErrInTheWay, "%s is a device, and what it holds would be lost: give --overwrite", device)
}

func openDevice(t *Transfer) (target, error) {
	o := &t.store.options
	if !t.offer.Overwrite {
		return nil, needsOverwrite(o.Out)
	}
	file, err := t.store.openExclusively(os.O_RDWR)
	if err != nil {
		return nil, err
	}
	d := &device{path: o.Out, offer: t.offer, state: t.state, file: file}
	d.recordChange = sync.OnceValue(func() error { return d.state.savePublished(nil) })
	if err := d.fits(t.offer.Bytes); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return d, nil
}

func (d *device) fits(bytes int64) error {
	if size := d.file.Size(); bytes > size {
		return fault.New(ErrNoSpace, "%s is too small: it holds %d bytes, and %d are sent", d.path, size, bytes)
	}
	return nil
}

func (d *device) survey(l *index.Layout) (local spans.Set, err error) {
	if len(l.Entries) != 1 || l.Entries[0].Kind != index.File {
		return nil, fmt.Errorf("%s is a device, and can take only a single file or a stream: give a folder as --out", d.path)
	}
	if err := d.fits(l.Bytes()); err != nil {
		return nil, err
	}
	if d.offer.Loop { // otherwise the state stays small
		err = fits(d.state.dir, symbolSpace(d.offer, d.state, l.Bytes()-d.offer.Zeros), d.state.warn)
	}
	d.layout = l
	local.Add(0, l.Blocks())
	return local, err
}

// check treats a block that cannot be read as missing, since writing it may repair a bad sector.
func (d *device) check(_ uint32, r index.Record, buf []byte) (bool, error) {
	ok := d.file.Read(buf, r.Offset) == nil && r.Matches(buf)
	if ok {
		d.unsynced.Store(true) // an earlier try may not have synced it
	}
	return ok, nil
}

func (d *device) write(_ uint32, r index.Record, data []byte) error {
	if err := d.fits(r.Offset + int64(r.Length)); err != nil {
		return err
	}
	if err := d.recordChange(); err != nil {
		return err
	}
	defer d.unsynced.Store(true)
	if r.Zeros {
		return d.file.Zero(r.Offset, len(data))
	}
	return d.file.Write(data, r.Offset)
}

func (d *device) checkpoint(batch *disk.Batch, _ func(first, end uint32) bool) error {
	if d.unsynced.Swap(false) {
		if err := d.file.Sync(); err != nil {
			return err
		}
	}
	return d.state.syncWith(batch)
}

func (d *device) finish(int64) error {
	batch := disk.NewBatch(d.state.dir)
	defer batch.Close()
	return cmp.Or(d.file.Sync(), d.state.addIfNeededTo(batch), batch.Sync())
}

// recheck has nothing to look at, since a device has no fingerprint.
func (d *device) recheck() error { return nil }

func (d *device) close() error { return d.file.Close() }
