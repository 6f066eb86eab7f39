package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// A stream is the target for content of unknown length that is saved as one file.
type stream struct {
	name        string
	overwrite   bool
	out, staged *disk.Dir
	state       *stateFiles
	stop        *stopFlag
	warn        warnFunc
	folderInWay bool       // a folder has the name, and is to be moved aside
	old         *disk.File // a file that may not be replaced: the stream is only compared with it

	mu         sync.Mutex
	file       watchedFile
	seen       sighting
	mustReread bool
	extents    []extent
	size       int64       // once it is finished
	mode       fs.FileMode // that it was published with
}

func openStream(t *Transfer) (target, error) {
	name, out := t.offer.Name, t.dirs.out
	if name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00") {
		return nil, fmt.Errorf("cannot save a stream as %q: send it with --name and a plain file name", name)
	}
	if err := checkName(name, runtime.GOOS); err != nil {
		return nil, err
	}
	p := newProbe(t.folders.staging.Dir, "", probeFolder)
	cause, err := p.nameFault(name)
	if err = cmp.Or(err, p.close()); err != nil {
		return nil, err
	} else if cause != "" {
		return nil, fmt.Errorf("cannot save a stream as %q on this file system, since %s: send it with another --name", name, cause)
	}
	s := &stream{name: name, overwrite: t.offer.Overwrite, out: out, staged: t.staged, state: t.state, stop: &t.stop, warn: t.store.warn}
	s.file = watchedFile{t.staged, name, name, 0, &s.seen}
	info, err := out.Lstat(name)
	if err == nil && info.IsDir() {
		if err := checkFolderInTheWay(t.dirs, out, info, t.offer.Overwrite); err != nil {
			return nil, err
		}
		s.folderInWay = true
	}
	switch {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
	case err != nil || t.offer.Overwrite:
		err = s.file.change(os.O_CREATE|os.O_EXCL, func(*disk.File) error { return nil })
	case info.Mode().IsRegular():
		s.seen = sightingOf(name, info)
		s.old, err = out.Open(name, os.O_RDONLY)
	default:
		err = differs(out, name)
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (s *stream) survey(*index.Layout) (spans.Set, error) {
	return nil, errors.New("a stream has no listing to survey")
}

func (s *stream) check(uint32, index.Record, []byte) (bool, error) { return false, nil }

func (s *stream) write(_ uint32, r index.Record, data []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.extents = append(s.extents, extent{r.Offset, len(data), shorten(r.Digest)})
	if s.old != nil {
		same, err := holdsAt(s.old, r.Offset, data)
		if err == nil && !same {
			return differs(s.out, s.name)
		}
		return err
	}
	if r.Zeros {
		return nil
	}
	return s.change(func(f *disk.File) error { return writeBlock(f, r.Offset, data, false) })
}

func (s *stream) change(change func(*disk.File) error) error {
	s.mustReread = s.mustReread || !s.file.untouched()
	return s.file.change(0, change)
}

// checkpoint has nothing to make durable, since a stream cannot resume.
func (s *stream) checkpoint(*disk.Batch, func(first, end uint32) bool) error { return nil }

func (s *stream) finish(bytes int64) error {
	name, out := s.name, s.out
	if s.size = bytes; s.old != nil {
		if size, err := s.old.Size(); err != nil || size != bytes {
			return cmp.Or(err, differs(out, name))
		}
		if err := s.recheck(); err != nil {
			return err
		}
		return errors.Join(out.SyncFound(name), out.Sync("."))
	}
	if err := s.complete(bytes); err != nil {
		return err
	}
	if s.folderInWay {
		if err := moveAside(out, out, name, s.warn); err != nil {
			return err
		}
	}
	rename := func() error { return s.staged.Rename(name, out, name, out, s.overwrite) }
	err := rename()
	if errors.Is(err, fs.ErrPermission) && s.overwrite {
		err = out.RetryWritable(name, err, rename)
	}
	if errors.Is(err, fs.ErrExist) {
		return differs(out, name)
	} else if err != nil {
		return err
	}
	info, err := out.Lstat(name)
	if err != nil {
		return damageAt(name, err)
	}
	s.seen.noteOwnChange(info)
	return out.Sync(".")
}

// complete readies the staged file for its rename.
func (s *stream) complete(bytes int64) error {
	const executable = 0o111
	s.mu.Lock()
	defer s.mu.Unlock()
	name := s.name
	s.file.mtime = time.Now().UnixNano()
	if err := s.change(func(f *disk.File) error { return f.Truncate(bytes) }); err != nil {
		return err
	}
	if s.mustReread {
		if err := s.staged.With(name, os.O_RDONLY, s.verify); err != nil {
			return err
		}
	}
	folder, err := s.staged.Lstat(".") // its mode shows the umask
	if err != nil {
		return err
	}
	s.mode = folder.Mode().Perm() &^ executable
	err = errors.Join(disk.Optional(s.staged.Chmod(name, s.mode)), s.staged.Sync(name), s.state.savePublished(nil))
	if err != nil {
		return err
	}
	if info, err := s.staged.Lstat(name); err != nil {
		return err
	} else if info.Mode()&s.mode != s.mode { // a stream has no listed mode, so only one that allows less is news
		s.warn("the system refused or ignored the mode of %q", name)
	}
	return s.state.saveChanges(slices.Values([]string{name}))
}

func (s *stream) recheck() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	name, out := s.name, s.out
	want := expectedFile{
		watchedFile: watchedFile{out, name, name, s.file.mtime, &s.seen},
		size:        s.size, mode: s.mode, verify: s.verify,
	}
	info, reread, err := want.checkContent(false)
	repaired := false
	if err == nil && s.old == nil { // a file that was only compared keeps its own mode and mtime
		repaired, err = want.repair(info, reread)
	}
	if err != nil || !reread && !repaired {
		return err
	}
	return out.SyncFound(name)
}

func (s *stream) verify(f *disk.File) error {
	buf := getBuffer()
	defer buf.release()
	for _, at := range s.extents {
		if _, _, err := at.reread(f, buf, s.name); cmp.Or(err, s.stop.err()) != nil {
			return cmp.Or(err, errInterrupted)
		}
	}
	return nil
}

func (s *stream) close() error {
	if s.old == nil {
		return nil
	}
	return s.old.Close()
}
