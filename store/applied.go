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

// An appliedKey stands for a signer and a top-level name.
type appliedKey [16]byte

func newAppliedKey(signer []byte, name string) appliedKey {
	sum := index.Sum(append(field.AppendPrefixed(nil, signer), name...))
	return appliedKey(sum[:])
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
func (c *appliedCache) appended(file fs.FileInfo, a Applied, keys []appliedKey) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.records != nil {
		c.file = disk.VersionOf(file)
		c.add(a, keys)
	}
}

// Applied returns the record for a signer (nil for none) and a top-level name.
func (s *Store) Applied(signer []byte, name string) (Applied, bool) {
	h, err := s.findHome()
	if h != nil {
		defer h.close()
	}
	if h != nil && h.state != nil {
		err = s.applied.refresh(h.state, s.warn)
	} else if err == nil {
		s.applied.forget()
	}
	if err != nil {
		s.warn("cannot tell what was applied lately: %v", err)
	}
	s.applied.mu.Lock()
	defer s.applied.mu.Unlock()
	if a := s.applied.records[newAppliedKey(signer, name)]; a != nil {
		return *a, true
	}
	return Applied{}, false
}

// SetApplied durably records a for each of the top-level names.
func (s *Store) SetApplied(signer []byte, names []string, a Applied) error {
	keys := make([]appliedKey, len(names))
	for i, name := range names {
		keys[i] = newAppliedKey(signer, name)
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
		if frames, due := s.applied.compacted(); due {
			return h.replaceApplied(appendApplied(frames, a, keys))
		}
		if err := appendToFile(h.state, appliedFile, appendApplied(nil, a, keys)); err != nil {
			return err
		}
		if info, err := h.state.Lstat(appliedFile); err == nil {
			s.applied.appended(info, a, keys)
		}
		return errors.Join(h.state.Sync(appliedFile), h.syncState())
	})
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
