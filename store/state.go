package store

import (
	"encoding/binary"
	"errors"
	"maps"
	"os"
	"slices"
	"sync"

	"downpour/internal/system/disk"
)

// The files in a transfer's state folder, beside its symbols.
const (
	headerFile    = "header"
	progressFile  = "progress"
	pagesFile     = "pages"
	publishedFile = "published"
	changesFile   = "changes"
	deliveredFile = "delivered"
	runFile       = "run"
)

// folders are one transfer's two claims. Either is nil if its parent is.
type folders struct{ state, staging *claim }

func (h *home) claimFolders(receiver uint64) (f folders, err error) {
	if h.state != nil {
		if f.state, err = newClaim(h.state, folderName(statePrefix, receiver)); err != nil {
			return folders{}, err
		}
	}
	if h.own != nil {
		if f.staging, err = newClaim(h.own, folderName(stagingPrefix, receiver)); err != nil {
			f.release()
			return folders{}, err
		}
	}
	return f, nil
}

func (f folders) release() {
	for _, c := range []*claim{f.staging, f.state} {
		if c != nil {
			c.release()
		}
	}
}

// remove deletes progress and header first, so that a half-removed transfer is taken for neither an unfinished nor a damaged one.
func (f folders) remove() (err error) {
	if f.state != nil {
		err = errors.Join(f.state.RemoveAll(progressFile), f.state.RemoveAll(headerFile))
	}
	for _, c := range []*claim{f.staging, f.state} {
		if c != nil {
			err = errors.Join(err, c.remove())
		}
	}
	return err
}

// A ledger is a transfer's small state files. It is safe for concurrent use.
type ledger struct {
	dir     *disk.Dir
	lasting bool // false for a stream, whose state is never read again
	warn    func(format string, args ...any)

	mu       sync.Mutex
	done     int64
	parents  []*disk.Dir // whose names lead to dir; nil once they are durable
	unsynced map[string]bool
}

// anchor makes sure that the next try can find this folder after the next sync.
func (l *ledger) anchor() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.parents != nil {
		l.unsynced[headerFile] = true
	}
}

func (l *ledger) append(name string, frames []byte) error {
	l.anchor()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unsynced[name] = true
	return appendToFile(l.dir, name, frames)
}

// remove deletes a file, which then needs no sync any more.
func (l *ledger) remove(name string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.unsynced, name)
	return l.dir.RemoveAll(name)
}

// read returns a file's good frames. All of them can be done without, so failure is only a warning.
func (l *ledger) read(name string) [][]byte {
	frames, damaged, err := readFrames(l.dir, name)
	if err != nil {
		l.warn("going on without %s: %v", l.dir.Path(name), err)
	} else if damaged {
		l.warn("skipped a damaged part of %s", l.dir.Path(name))
	}
	return frames
}

// addTo puts what changed in a batch, and the first time also the way to it.
func (l *ledger) addTo(batch *disk.Batch) error {
	l.mu.Lock()
	names, parents := slices.Sorted(maps.Keys(l.unsynced)), l.parents
	if len(names) > 0 {
		clear(l.unsynced)
		l.parents = nil
	}
	l.mu.Unlock()
	if len(names) == 0 {
		return nil
	}
	err := batch.Add(l.dir, ".")
	for _, name := range names {
		err = errors.Join(err, batch.Add(l.dir, name))
	}
	for _, parent := range parents {
		err = errors.Join(err, batch.Add(parent, "."))
	}
	return err
}

// addUrgentTo is addTo for Finish, which syncs the state only for the sake of a change log or a saved run.
func (l *ledger) addUrgentTo(batch *disk.Batch) error {
	l.mu.Lock()
	urgent := l.unsynced[changesFile] || l.unsynced[runFile]
	l.mu.Unlock()
	if !urgent {
		return nil
	}
	return l.addTo(batch)
}

// saveProgress records a figure that is only a hint, and so is never synced.
func (l *ledger) saveProgress(done int64) error {
	if done == l.done {
		return nil
	}
	l.done = done
	return l.dir.With(progressFile, os.O_WRONLY|os.O_CREATE, func(f *disk.File) error {
		return f.WriteAt(appendFrame(nil, binary.BigEndian.AppendUint64(nil, uint64(done))), 0)
	})
}

func parseProgress(frames [][]byte) int64 {
	if len(frames) > 0 && len(frames[0]) == 8 {
		return max(int64(binary.BigEndian.Uint64(frames[0])), 0)
	}
	return 0
}

func (l *ledger) savePages(pages map[uint32][]byte) error {
	if len(pages) == 0 || !l.lasting {
		return nil
	}
	var frames []byte
	for _, number := range slices.Sorted(maps.Keys(pages)) {
		frames = appendFrame(frames, append(binary.BigEndian.AppendUint32(nil, number), pages[number]...))
	}
	return l.append(pagesFile, frames)
}

func (l *ledger) pages() map[uint32][]byte {
	pages := map[uint32][]byte{}
	for _, frame := range l.read(pagesFile) {
		if len(frame) >= 4 {
			pages[binary.BigEndian.Uint32(frame)] = frame[4:]
		}
	}
	return pages
}

// stampsPerFrame limits what one spot of damage costs.
const stampsPerFrame = 4096

// savePublished records that files with these stamps are about to be
// published. With none it records only that Out is about to change.
func (l *ledger) savePublished(stamps []stamp) error {
	frames := appendFrame(nil, nil)
	for chunk := range slices.Chunk(stamps, stampsPerFrame) {
		var payload []byte
		for _, s := range chunk {
			payload = binary.BigEndian.AppendUint64(payload, uint64(s))
		}
		frames = appendFrame(frames, payload)
	}
	return l.append(publishedFile, frames)
}

// published returns the stamps that were saved from an offset in the file on, sorted.
func (l *ledger) published(offset int64) (stamps []stamp) {
	at := int64(0)
	for _, frame := range l.read(publishedFile) {
		if at += int64(frameOverhead + len(frame)); at <= offset {
			continue
		}
		for ; len(frame) >= 8; frame = frame[8:] {
			stamps = append(stamps, stamp(binary.BigEndian.Uint64(frame)))
		}
	}
	slices.Sort(stamps)
	return stamps
}
