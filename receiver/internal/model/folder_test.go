package model

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"time"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// A folder is the receiver's output, as its user sees it and changes it.
type folder struct {
	path  string
	edits int64
}

// A snapshot has each visible file, by its path.
type snapshot map[string]visibleFile

type visibleFile struct {
	data []byte
	info fs.FileInfo
}

func (s snapshot) paths() []string { return slices.Sorted(maps.Keys(s)) }

// holds reports whether every file of some content is there, with its bytes and its mtime.
func (s snapshot) holds(c *content) bool {
	for path, data := range c.files {
		if !bytes.Equal(s[path].data, data) {
			return false
		}
	}
	return !slices.ContainsFunc(c.entries, func(e index.Entry) bool {
		return e.Size > 0 && s[e.Path].info.ModTime().UnixNano() != e.MTime
	})
}

// read takes a snapshot. It does not read again the files that look as they did in an earlier one.
func (f *folder) read(earlier snapshot) snapshot {
	found := snapshot{}
	f.readInto(found, earlier, ".")
	return found
}

func (f *folder) readInto(found, earlier snapshot, dir string) {
	entries, err := os.ReadDir(filepath.Join(f.path, dir))
	if !errors.Is(err, fs.ErrNotExist) {
		must(err)
	}
	for _, e := range entries {
		switch name := path.Join(dir, e.Name()); {
		case name == ".downpour":
		case e.IsDir():
			f.readInto(found, earlier, name)
		default:
			info, err := e.Info()
			must(err)
			file := earlier[name]
			if old := file.info; old == nil || !os.SameFile(old, info) || disk.VersionOf(old) != disk.VersionOf(info) {
				file.data, err = os.ReadFile(filepath.Join(f.path, name))
				must(err)
			}
			found[name] = visibleFile{file.data, info}
		}
	}
}

// editMark is what an edit writes at the start of a file.
const editMark = "edited"

// edit writes into a file, and gives it an mtime that no other write has.
func (f *folder) edit(path string, keepSize bool) {
	name := filepath.Join(f.path, path)
	flags := os.O_WRONLY
	if !keepSize {
		flags |= os.O_TRUNC
	}
	file, err := os.OpenFile(name, flags, 0)
	must(err)
	_, err = file.WriteString(editMark)
	f.edits++
	must(errors.Join(err, file.Close(), os.Chtimes(name, time.Time{}, time.Unix(1_700_000_000+f.edits, 0))))
}

// editKeepingMTime is an edit that only the ctime shows, where the system has one.
func (f *folder) editKeepingMTime(path string) {
	name := filepath.Join(f.path, path)
	version := func() disk.Version {
		info, err := os.Lstat(name)
		must(err)
		return disk.VersionOf(info)
	}
	before := version()
	f.edit(path, true)
	for done := before.CTime == 0; !done; done = version() != before { // a ctime has coarse ticks
		must(os.Chtimes(name, time.Time{}, time.Unix(0, before.MTime)))
	}
}

func (f *folder) remove(path string) { must(os.RemoveAll(filepath.Join(f.path, path))) }
