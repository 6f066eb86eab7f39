package store

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"time"

	"downpour/internal/system/disk"
)

// A transfer has one folder in the state folder and one in ownFolder, both named for its receiver id.
const (
	statePrefix   = "transfer-"
	stagingPrefix = "staged-"
)

func folderName(prefix string, receiver uint64) string {
	return fmt.Sprintf("%s%016x", prefix, receiver)
}

// folderIDs returns the ids of the folders in dir that bear a prefix.
func folderIDs(dir *disk.Dir, prefix string) (ids []uint64, err error) {
	if dir == nil {
		return nil, nil
	}
	names, err := dir.Names(0)
	for _, name := range names {
		id, _ := strconv.ParseUint(strings.TrimPrefix(name, prefix), 16, 64)
		if name == folderName(prefix, id) {
			ids = append(ids, id)
		}
	}
	return ids, err
}

// Info describes an unfinished transfer.
type Info struct {
	ID, Name    string
	Files       int
	Bytes, Done int64
	Updated     time.Time
	Active      bool              // a process holds it
	DiskBytes   int64             // taken by its state and staged files
	Settings    map[string]string // from the Options of its last try
}

// A savedTransfer is what a look at one transfer's folder shows.
type savedTransfer struct {
	receiver uint64
	header   *header // nil if it is missing or damaged
	damaged  bool
	active   bool
	ended    bool // all is published but the entries that were left out
	done     int64
	updated  time.Time
	err      error // why the folder cannot be read
}

// abandoned reports whether the folder is a leftover that nothing will ask for.
func (s *savedTransfer) abandoned() bool {
	return !s.active && s.err == nil && (s.header == nil || s.header.stream)
}

// scan looks at every transfer's folder, and returns the newest first.
func (dirs *storeDirs) scan() ([]savedTransfer, error) {
	ids, err := folderIDs(dirs.state, statePrefix)
	var all []savedTransfer
	for _, id := range ids {
		s := savedTransfer{receiver: id}
		if s.err = s.read(dirs.state); !errors.Is(s.err, fs.ErrNotExist) {
			all = append(all, s)
		}
	}
	slices.SortFunc(all, func(a, b savedTransfer) int { return b.updated.Compare(a.updated) })
	return all, err
}

func (s *savedTransfer) read(state *disk.Dir) error {
	dir, err := state.Sub(folderName(statePrefix, s.receiver))
	if err != nil {
		return err
	}
	defer dir.Close()
	if s.active, err = dir.Locked(lockName); err != nil {
		return err
	}
	for _, name := range []string{headerFile, progressFile} {
		if info, err := dir.Lstat(name); err == nil && info.ModTime().After(s.updated) {
			s.updated = info.ModTime()
		}
	}
	_, err = dir.Lstat(endedFile)
	s.ended = err == nil
	frames, _, err := readFrames(dir, headerFile)
	if len(frames) > 0 {
		s.header = parseHeader(frames[0])
	}
	s.damaged = s.header == nil && !s.updated.IsZero()
	progress, _, _ := readFrames(dir, progressFile)
	s.done = parseProgress(progress)
	return err
}

func (dirs *storeDirs) describe(s savedTransfer) Info {
	info := Info{Done: s.done, Updated: s.updated, Active: s.active}
	if hd := s.header; hd != nil {
		info.ID, info.Name, info.Files, info.Bytes, info.Settings = hd.id.String(), hd.name, hd.files, hd.bytes, hd.settings
	}
	for prefix, parent := range map[string]*disk.Dir{statePrefix: dirs.state, stagingPrefix: dirs.own} {
		if parent == nil {
			continue
		}
		if dir, err := parent.Sub(folderName(prefix, s.receiver)); err == nil {
			info.DiskBytes += dir.Usage()
			dir.Close()
		}
	}
	return info
}

// findDirsIn opens the store's folders in out and state. It returns nil if there are none.
func findDirsIn(out, state string) (*storeDirs, error) {
	s, err := locate(Options{Out: out, State: state})
	if err != nil {
		return nil, err
	}
	return s.findDirs()
}

// List returns the unfinished transfers, newest first, and an error for those
// that it cannot read. It works while receivers run, and creates nothing. out
// and state are as in Options.
func List(out, state string) ([]Info, error) {
	dirs, err := findDirsIn(out, state)
	if dirs == nil {
		return nil, err
	}
	defer dirs.close()
	all, err := dirs.scan()
	var infos []Info
	for _, s := range all {
		err = errors.Join(err, s.err)
		if s.header != nil && !s.abandoned() && (s.active || !s.ended) {
			infos = append(infos, dirs.describe(s))
		}
	}
	// An empty list would say that nothing is unfinished, so a damaged header is reported.
	if i := slices.IndexFunc(all, func(s savedTransfer) bool { return s.damaged }); i >= 0 && len(infos) == 0 && err == nil {
		err = fmt.Errorf("the header in %s is damaged: receive again to keep what can be verified, or clean",
			dirs.state.Path(folderName(statePrefix, all[i].receiver)))
	}
	return infos, err
}

// Clean removes the unfinished transfers that no process holds, and the
// records of those that ended with entries left out. It never
// touches a published file, a receipt, or the history. The Info of a
// leftover whose header cannot be read has no ID and no Name.
func Clean(out, state string) (removed []Info, err error) {
	dirs, err := findDirsIn(out, state)
	if dirs == nil {
		return nil, err
	}
	defer dirs.closeAndTidy()
	all, err := dirs.scan()
	staged, stagedErr := folderIDs(dirs.own, stagingPrefix)
	for _, id := range staged {
		if !slices.ContainsFunc(all, func(s savedTransfer) bool { return s.receiver == id }) {
			all = append(all, savedTransfer{receiver: id}) // its state folder is lost
		}
	}
	for _, s := range all {
		if s.active {
			continue
		}
		info := dirs.describe(s)
		if dropErr := dirs.drop(s.receiver); dropErr == nil {
			removed = append(removed, info)
		} else if !errors.Is(dropErr, errBusy) {
			err = errors.Join(err, dropErr)
		}
	}
	return removed, errors.Join(err, stagedErr)
}

// Prune removes the unfinished transfers that no process holds, except the newest keep of them.
func (s *Store) Prune(keep int) error {
	dirs, err := s.findDirs()
	if dirs == nil {
		return err
	}
	defer dirs.closeAndTidy()
	all, err := dirs.scan()
	for _, seen := range all {
		if seen.active || seen.err != nil {
			continue
		}
		if !seen.abandoned() && keep > 0 {
			keep--
		} else if dropErr := dirs.drop(seen.receiver); !errors.Is(dropErr, errBusy) {
			err = errors.Join(err, dropErr)
		}
	}
	return err
}

// drop removes a transfer's folders, or fails with errBusy.
func (dirs *storeDirs) drop(receiver uint64) error {
	folders, err := dirs.lockFolders(receiver)
	if errors.Is(err, fs.ErrNotExist) {
		return nil // another process was faster
	} else if err != nil {
		return err
	}
	return folders.remove()
}
