package store

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"slices"
	"sync"

	"downpour/internal/base/field"
	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

const (
	appliedFile = "applied"
	appliedLock = "applied.lock"
	// historySlack is how many outdated names the file may hold whatever its size.
	historySlack = 32
)

// Applied is what a subscriber remembers of a transfer under one key of its history.
type Applied struct {
	ID     index.Digest
	Digest index.Digest // zero until the transfer is finished
	Start  int64
}

// A HistoryUpdate gives one record to each of its keys.
type HistoryUpdate struct {
	Keys    []string
	Applied Applied
}

// A historyKey stands for a signer and a key of the history.
type historyKey [16]byte

func newHistoryKey(signer []byte, name string) historyKey {
	sum := index.Sum(append(field.AppendPrefixed(nil, signer), name...))
	return historyKey(sum[:])
}

func newHistoryKeys(signer []byte, names []string) []historyKey {
	keys := make([]historyKey, len(names))
	for i, name := range names {
		keys[i] = newHistoryKey(signer, name)
	}
	return keys
}

func appendApplied(b []byte, a Applied, keys []historyKey) []byte {
	payload := binary.BigEndian.AppendUint64(slices.Concat(a.ID[:], a.Digest[:]), uint64(a.Start))
	for _, key := range keys {
		payload = append(payload, key[:]...)
	}
	return appendFrame(b, payload)
}

func parseApplied(payload []byte) (a Applied, keys []historyKey) {
	in := field.NewReader(payload)
	copy(a.ID[:], in.Bytes(len(a.ID)))
	copy(a.Digest[:], in.Bytes(len(a.Digest)))
	a.Start = int64(in.Uint(8))
	for in.Len() >= len(historyKey{}) {
		keys = append(keys, historyKey(in.Bytes(len(historyKey{}))))
	}
	return a, keys
}

// A historyCache is the applied file as it was last read.
type historyCache struct {
	mu      sync.Mutex
	file    disk.Version // zero if there was none
	records map[historyKey]*Applied
	names   int // in the file, outdated ones too
	damaged bool
}

func (c *historyCache) forget() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.file, c.records, c.names, c.damaged = disk.Version{}, nil, 0, false
}

// refresh reads the file again if it has changed.
func (c *historyCache) refresh(state *disk.Dir, warn warnFunc) error {
	info, err := state.Lstat(appliedFile)
	if errors.Is(err, fs.ErrNotExist) {
		c.forget()
		return nil
	} else if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.file == disk.VersionOf(info) {
		return nil
	}
	frames, damaged, err := readFrames(state, appliedFile)
	if err != nil {
		return err
	}
	if damaged {
		warn("skipped a damaged part of %s: a transfer may be applied again", state.Path(appliedFile))
	}
	c.file, c.records, c.names, c.damaged = disk.VersionOf(info), map[historyKey]*Applied{}, 0, damaged
	for _, frame := range frames {
		c.add(parseApplied(frame))
	}
	return nil
}

func (c *historyCache) add(a Applied, keys []historyKey) {
	for _, key := range keys {
		c.records[key] = &a
	}
	c.names += len(keys)
}

// compacted returns the file's live records if it is time to write it anew.
func (c *historyCache) compacted() (frames []byte, due bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.records != nil && !c.damaged && c.names < 2*len(c.records)+historySlack {
		return nil, false
	}
	groups := map[*Applied][]historyKey{}
	for key, a := range c.records {
		groups[a] = append(groups[a], key)
	}
	for a, keys := range groups {
		frames = appendApplied(frames, *a, keys)
	}
	return frames, true
}

// appended adds to the cache the frames that the caller has just appended under the
// lock. That spares reading the whole file again after each transfer.
func (c *historyCache) appended(file fs.FileInfo, frames []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.records == nil {
		return
	}
	c.file = disk.VersionOf(file)
	payloads, _, _ := parseFrames(frames) // this process has just made them
	for _, payload := range payloads {
		c.add(parseApplied(payload))
	}
}

func (c *historyCache) lookUp(keys []historyKey) []Applied {
	c.mu.Lock()
	defer c.mu.Unlock()
	records := make([]Applied, len(keys))
	for i, key := range keys {
		if a := c.records[key]; a != nil {
			records[i] = *a
		}
	}
	return records
}

// History returns a signer's record for each key, in one read. The signer is nil
// for none, and a key without a record gets a zero Applied. A key is a top-level
// name, or any other string. Beside an error come the records as they were last read.
func (s *Store) History(signer []byte, keys []string) ([]Applied, error) {
	dirs, err := s.findDirs()
	if dirs != nil {
		defer dirs.close()
	}
	if dirs != nil && dirs.state != nil {
		err = s.history.refresh(dirs.state, s.warn)
	} else if err == nil {
		s.history.forget()
	}
	return s.history.lookUp(newHistoryKeys(signer, keys)), err
}

// UpdateHistory durably makes the updates, in order, with one append and one round of syncs.
func (s *Store) UpdateHistory(signer []byte, updates []HistoryUpdate) error {
	var frames []byte
	for _, u := range updates {
		if len(u.Keys) > 0 {
			frames = appendApplied(frames, u.Applied, newHistoryKeys(signer, u.Keys))
		}
	}
	if len(frames) == 0 {
		return nil
	}
	return s.withDirs(func(dirs *storeDirs) error {
		lock, err := dirs.state.Lock(appliedLock, briefLockWait)
		if err != nil {
			return err
		}
		defer lock.Release()
		if err := s.history.refresh(dirs.state, s.warn); err != nil {
			return err
		}
		if live, due := s.history.compacted(); due {
			return dirs.replaceApplied(append(live, frames...))
		}
		if err := appendToFile(dirs.state, appliedFile, frames); err != nil {
			return err
		}
		if info, err := dirs.state.Lstat(appliedFile); err == nil {
			s.history.appended(info, frames)
		}
		return errors.Join(dirs.state.Sync(appliedFile), dirs.syncState())
	})
}

// Applied is History for one key. It reports whether there is a record, and only warns of an error.
func (s *Store) Applied(signer []byte, name string) (Applied, bool) {
	records, err := s.History(signer, []string{name})
	if err != nil {
		s.warn("cannot tell what was applied lately: %v", err)
	}
	return records[0], records[0] != Applied{}
}

// SetApplied is UpdateHistory for one update.
func (s *Store) SetApplied(signer []byte, names []string, a Applied) error {
	return s.UpdateHistory(signer, []HistoryUpdate{{names, a}})
}

func (dirs *storeDirs) replaceApplied(frames []byte) error {
	if err := replaceFile(dirs.state, appliedFile, frames, true); err != nil {
		return err
	}
	return dirs.syncState()
}

// syncState makes the names in the state folder durable, and the folder's own name.
func (dirs *storeDirs) syncState() error {
	return errors.Join(dirs.state.Sync("."), dirs.stateBase.Sync("."))
}
