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
	// appliedSlack is how many outdated names the file may hold whatever its size.
	appliedSlack = 32
)

// Applied is what a subscriber remembers of the newest transfer under one name.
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

// An appliedKey stands for a signer and a key of the history.
type appliedKey [16]byte

func newAppliedKey(signer []byte, name string) appliedKey {
	sum := index.Sum(append(field.AppendPrefixed(nil, signer), name...))
	return appliedKey(sum[:])
}

func newAppliedKeys(signer []byte, names []string) []appliedKey {
	keys := make([]appliedKey, len(names))
	for i, name := range names {
		keys[i] = newAppliedKey(signer, name)
	}
	return keys
}

func appendApplied(b []byte, a Applied, keys []appliedKey) []byte {
	payload := binary.BigEndian.AppendUint64(slices.Concat(a.ID[:], a.Digest[:]), uint64(a.Start))
	for _, key := range keys {
		payload = append(payload, key[:]...)
	}
	return appendFrame(b, payload)
}

func parseApplied(payload []byte) (a Applied, keys []appliedKey) {
	in := field.NewReader(payload)
	copy(a.ID[:], in.Bytes(len(a.ID)))
	copy(a.Digest[:], in.Bytes(len(a.Digest)))
	a.Start = int64(in.Uint(8))
	for in.Len() >= len(appliedKey{}) {
		keys = append(keys, appliedKey(in.Bytes(len(appliedKey{}))))
	}
	return a, keys
}

// An appliedCache is the applied file as it was last read.
type appliedCache struct {
	mu      sync.Mutex
	file    disk.Version // zero if there was none
	records map[appliedKey]*Applied
	names   int // in the file, outdated ones too
	damaged bool
}

func (c *appliedCache) forget() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.file, c.records, c.names, c.damaged = disk.Version{}, nil, 0, false
}

// refresh reads the file again if it has changed.
func (c *appliedCache) refresh(state *disk.Dir, warn func(string, ...any)) error {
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
	c.file, c.records, c.names, c.damaged = disk.VersionOf(info), map[appliedKey]*Applied{}, 0, damaged
	for _, frame := range frames {
		c.add(parseApplied(frame))
	}
	return nil
}

func (c *appliedCache) add(a Applied, keys []appliedKey) {
	for _, key := range keys {
		c.records[key] = &a
	}
	c.names += len(keys)
}

// compacted returns the file's live records if it is time to write it anew.
func (c *appliedCache) compacted() (frames []byte, due bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.records != nil && !c.damaged && c.names < 2*len(c.records)+appliedSlack {
		return nil, false
	}
	groups := map[*Applied][]appliedKey{}
	for key, a := range c.records {
		groups[a] = append(groups[a], key)
	}
	for a, keys := range groups {
		frames = appendApplied(frames, *a, keys)
	}
	return frames, true
}

// appended brings the cache up to date with the holder of the lock's own
// append, which spares reading the whole file after each transfer.
func (c *appliedCache) appended(file fs.FileInfo, frames []byte) {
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

func (c *appliedCache) lookUp(keys []appliedKey) []Applied {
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
	h, err := s.findHome()
	if h != nil {
		defer h.close()
	}
	if h != nil && h.state != nil {
		err = s.applied.refresh(h.state, s.warn)
	} else if err == nil {
		s.applied.forget()
	}
	return s.applied.lookUp(newAppliedKeys(signer, keys)), err
}

// UpdateHistory durably makes the updates, in order, with one append and one round of syncs.
func (s *Store) UpdateHistory(signer []byte, updates []HistoryUpdate) error {
	var frames []byte
	for _, u := range updates {
		if len(u.Keys) > 0 {
			frames = appendApplied(frames, u.Applied, newAppliedKeys(signer, u.Keys))
		}
	}
	if len(frames) == 0 {
		return nil
	}
	return s.inHome(func(h *home) error {
		lock, err := h.state.Lock(appliedLock, homePatience)
		if err != nil {
			return err
		}
		defer lock.Release()
		if err := s.applied.refresh(h.state, s.warn); err != nil {
			return err
		}
		if live, due := s.applied.compacted(); due {
			return h.replaceApplied(append(live, frames...))
		}
		if err := appendToFile(h.state, appliedFile, frames); err != nil {
			return err
		}
		if info, err := h.state.Lstat(appliedFile); err == nil {
			s.applied.appended(info, frames)
		}
		return errors.Join(h.state.Sync(appliedFile), h.syncState())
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

func (h *home) replaceApplied(frames []byte) error {
	if err := replaceFile(h.state, appliedFile, frames, true); err != nil {
		return err
	}
	return h.syncState()
}

// syncState makes the names in the state folder durable, and the way to it.
func (h *home) syncState() error {
	return errors.Join(h.state.Sync("."), h.stateBase.Sync("."))
}
