package disk

import (
	"errors"
	"io/fs"
	"os"
	"slices"
)

// maxSingleSyncs is how many files a Batch syncs one by one. Past it one sync
// of the whole file system is faster, though it also waits for other programs' writes.
const maxSingleSyncs = 16

// A Batch makes files and folders durable together. It is for one goroutine.
type Batch struct {
	base    *Dir
	singles []single
	whole   bool // base's whole file system is to be synced
	others  []single
}

type single struct {
	*File
	volume uint64
}

// NewBatch starts a batch of what lies mostly on base's file system.
func NewBatch(base *Dir) *Batch { return &Batch{base: base} }

// Whole reports whether all of base's file system is in the batch already.
func (b *Batch) Whole() bool { return b.whole }

// Add includes a file or, given ".", the folder itself. Changes made to it up
// to the call of Sync are covered, provided that they come before the next Add.
func (b *Batch) Add(d *Dir, name string) error { return b.add(d, name, d.openToSync) }

// AddFound is Add for a file that the caller has not written. If that may not be opened
// in the way that a sync needs, as with a running program on Windows, it is no error.
func (b *Batch) AddFound(d *Dir, name string) error { return b.add(d, name, d.openFoundToSync) }

func (b *Batch) add(d *Dir, name string, open func(name string) (*File, error)) error {
	on := volume(d.info)
	if b.whole && on == volume(b.base.info) || slices.ContainsFunc(b.others, func(s single) bool { return s.volume == on }) {
		return nil
	}
	path := d.Path(name)
	if slices.ContainsFunc(b.singles, func(s single) bool { return s.path == path }) {
		return nil
	}
	if len(b.singles) == maxSingleSyncs {
		if err := b.overflow(); err != nil {
			return err
		}
		return b.add(d, name, open)
	}
	f, err := open(name)
	if f != nil {
		b.singles = append(b.singles, single{f, on})
	}
	return err
}

// overflow empties the list of single files.
func (b *Batch) overflow() error {
	if slices.ContainsFunc(b.singles, func(s single) bool { return !s.canSyncAll() }) {
		return b.Sync()
	}
	for _, s := range b.singles {
		onBase := s.volume == volume(b.base.info)
		b.whole = b.whole || onBase
		if onBase || slices.ContainsFunc(b.others, func(o single) bool { return o.volume == s.volume }) {
			_ = s.Close() // opened only to sync
		} else {
			b.others = append(b.others, s)
		}
	}
	b.singles = nil
	return nil
}

// Sync makes all that was added durable, and empties the batch.
func (b *Batch) Sync() error {
	defer b.Close()
	var err error
	if b.whole {
		// A handle reports the failed writes since it was opened, so the oldest is the best.
		var base *os.File
		if base, err = b.base.handle(); err == nil {
			err = b.base.Do(SyncAll, ".", func() error { return syncAll(base) })
		}
		if err != nil {
			b.base.dropCaches()
		}
	}
	for _, s := range b.others {
		err = errors.Join(err, s.sys.before(SyncAll, s.path), syncAll(s.file))
	}
	for _, s := range b.singles {
		if err == nil {
			err = s.Sync()
		}
	}
	return err
}

// Close empties the batch without syncing.
func (b *Batch) Close() {
	for _, s := range slices.Concat(b.singles, b.others) {
		_ = s.Close() // opened only to sync
	}
	*b = Batch{base: b.base}
}

// dropCaches follows a failed sync that named no file. The system may count bytes that
// the disk never took as written, and the next try must not find them in its cache.
func (d *Dir) dropCaches() {
	c := NewCursor(d)
	defer c.Close()
	_ = c.Walk(func(parent *Dir, _ string, info fs.FileInfo) (bool, error) { // the sync's error is the one to tell
		if info.Mode().IsRegular() {
			_ = parent.With(info.Name(), os.O_RDONLY, func(f *File) error { f.dropCache(); return nil })
		}
		return true, nil
	})
}
