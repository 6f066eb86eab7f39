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
	endedFile     = "ended"
)

// stateFiles are the small files in a transfer's state folder. They are safe for concurrent use.
type stateFiles struct {
	dir         *disk.Dir
	resumable   bool // false for a stream, whose state is never read again
	resumed     bool // an earlier try has used the folder
	logsChanges func() bool
	warn        warnFunc

	mu       sync.Mutex
	done     int64
	parents  []*disk.Dir // whose names lead to dir; nil once they are durable
	unsynced map[string]bool
	mustSync bool
}

// requireSync makes even Finish sync the state files. The next try needs the marks of folders to put their modes right.
func (s *stateFiles) requireSync() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.mustSync = true
}

// requirePath makes the next sync cover the header and the folders that lead to it,
// unless an earlier one has. The next try needs those to find this state.
func (s *stateFiles) requirePath() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.parents != nil {
		s.unsynced[headerFile] = true
	}
}

func (s *stateFiles) append(name string, frames []byte) error {
	s.requirePath()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unsynced[name] = true
	return appendToFile(s.dir, name, frames)
}

// appendDurably is append, and then a sync of all the state files that have changed.
func (s *stateFiles) appendDurably(name string, frames []byte) error {
	if err := s.append(name, frames); err != nil {
		return err
	}
	batch := disk.NewBatch(s.dir)
	defer batch.Close()
	return s.syncWith(batch)
}

// remove deletes a file, which then needs no sync any more.
func (s *stateFiles) remove(name string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.unsynced, name)
	return s.dir.RemoveAll(name)
}

// read returns a file's good frames. A transfer can go on without any of them, so a failure is only a warning.
func (s *stateFiles) read(name string) [][]byte {
	frames, damaged, err := readFrames(s.dir, name)
	if err != nil {
		s.warn("going on without %s: %v", s.dir.Path(name), err)
	} else if damaged {
		s.warn("skipped a damaged part of %s", s.dir.Path(name))
	}
	return frames
}

// addTo puts the changed files in a batch. The first time, it also adds the folders that lead to them.
func (s *stateFiles) addTo(batch *disk.Batch) error {
	s.mu.Lock()
	names, parents := slices.Sorted(maps.Keys(s.unsynced)), s.parents
	if len(names) > 0 {
		clear(s.unsynced)
		s.parents = nil
	}
	s.mu.Unlock()
	if len(names) == 0 {
		return nil
	}
	err := batch.Add(s.dir, ".")
	for _, name := range names {
		err = errors.Join(err, batch.Add(s.dir, name))
	}
	for _, parent := range parents {
		err = errors.Join(err, batch.Add(parent, "."))
	}
	return err
}

// syncWith makes a batch durable along with the state files.
func (s *stateFiles) syncWith(batch *disk.Batch) error {
	if err := s.addTo(batch); err != nil {
		return err
	}
	return batch.Sync()
}

// addIfNeededTo is addTo for Finish, which syncs the state only for the sake of
// a change log, a saved run or the marks of folders.
func (s *stateFiles) addIfNeededTo(batch *disk.Batch) error {
	s.mu.Lock()
	urgent := s.mustSync || s.unsynced[changesFile] || s.unsynced[runFile]
	s.mu.Unlock()
	if !urgent {
		return nil
	}
	return s.addTo(batch)
}

// saveProgress records a figure that is only a hint, and so is never synced.
func (s *stateFiles) saveProgress(done int64) error {
	if done == s.done {
		return nil
	}
	s.done = done
	return s.dir.With(progressFile, os.O_WRONLY|os.O_CREATE, func(f *disk.File) error {
		return f.WriteAt(appendFrame(nil, binary.BigEndian.AppendUint64(nil, uint64(done))), 0)
	})
}

func parseProgress(frames [][]byte) int64 {
	if len(frames) > 0 && len(frames[0]) == 8 {
		return max(int64(binary.BigEndian.Uint64(frames[0])), 0)
	}
	return 0
}

func (s *stateFiles) savePages(pages map[uint32][]byte) error {
	if len(pages) == 0 || !s.resumable {
		return nil
	}
	var frames []byte
	for _, number := range slices.Sorted(maps.Keys(pages)) {
		frames = appendFrame(frames, append(binary.BigEndian.AppendUint32(nil, number), pages[number]...))
	}
	return s.append(pagesFile, frames)
}

func (s *stateFiles) pages() map[uint32][]byte {
	pages := map[uint32][]byte{}
	for _, frame := range s.read(pagesFile) {
		if len(frame) >= 4 {
			pages[binary.BigEndian.Uint32(frame)] = frame[4:]
		}
	}
	return pages
}

// fingerprintsPerFrame limits what one spot of damage costs.
const fingerprintsPerFrame = 4096

// savePublished records that files with these fingerprints are about to be
// published. With none it records only that Out is about to change.
func (s *stateFiles) savePublished(fingerprints []fingerprint) error {
	return s.append(publishedFile, encodePublished(fingerprints))
}

func encodePublished(fingerprints []fingerprint) []byte {
	frames := appendFrame(nil, nil)
	for chunk := range slices.Chunk(fingerprints, fingerprintsPerFrame) {
		var payload []byte
		for _, s := range chunk {
			payload = binary.BigEndian.AppendUint64(payload, uint64(s))
		}
		frames = appendFrame(frames, payload)
	}
	return frames
}

// published returns the fingerprints that were saved from an offset in the file on, sorted.
func (s *stateFiles) published(offset int64) (fingerprints []fingerprint) {
	at := int64(0)
	for _, frame := range s.read(publishedFile) {
		if at += int64(frameOverhead + len(frame)); at <= offset {
			continue
		}
		for ; len(frame) >= 8; frame = frame[8:] {
			fingerprints = append(fingerprints, fingerprint(binary.BigEndian.Uint64(frame)))
		}
	}
	slices.Sort(fingerprints)
	return fingerprints
}
