package store

import (
	"encoding/binary"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"downpour/internal/system/disk"
)

// A shadow follows a real folder through the disk package's hook, and knows of
// each file and folder both what it is now and what has been synced. It is as
// strict as POSIX: a sync covers one file's bytes, or one folder's names.
type shadow struct {
	testing.TB
	root   string
	inodes map[uint64]*inode
}

type inode struct {
	kind        fs.FileMode
	id          disk.Identity
	now, synced version
}

type version struct {
	data  []byte // or a link's target
	names map[string]*inode
	mode  fs.FileMode
	mtime time.Time
}

// look reads what is at path now.
func (s *shadow) look(path string) *inode {
	info, err := os.Lstat(path)
	must(s, err)
	number := disk.VersionOf(info).Inode
	n := s.inodes[number]
	if n == nil {
		n = &inode{kind: info.Mode().Type(), id: identify(s, path), synced: version{mode: info.Mode()}}
		s.inodes[number] = n
		pin, err := unix.Open(path, unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0) // or the number is used again
		must(s, err)
		s.Cleanup(func() { _ = unix.Close(pin) })
	}
	n.now = version{mode: info.Mode(), mtime: info.ModTime()}
	switch n.kind {
	case fs.ModeDir:
		entries, err := os.ReadDir(path)
		must(s, err)
		n.now.names = map[string]*inode{}
		for _, e := range entries {
			n.now.names[e.Name()] = s.look(filepath.Join(path, e.Name()))
		}
	case fs.ModeSymlink:
		target, err := os.Readlink(path)
		must(s, err)
		n.now.data = []byte(target)
		n.synced = n.now // a link cannot be synced, nor be seen without its target
	default:
		n.now.data, err = os.ReadFile(path)
		must(s, err)
	}
	return n
}

// note follows an operation that is about to succeed.
func (s *shadow) note(op disk.Op, path string) {
	switch op {
	case disk.Sync:
		n := s.look(path)
		n.synced = n.now
	case disk.SyncAll:
		s.look(s.root)
		for _, n := range s.inodes {
			n.synced = n.now
		}
	}
}

// A cut says which of the changes that were not synced survive.
type cut struct {
	name         string
	names, bytes func() bool
	atomic       bool // a rename is all or nothing, as on any journaling file system
}

func cuts(seed uint64) []cut {
	random := rand.New(rand.NewPCG(seed, 0))
	yes, no, some := func() bool { return true }, func() bool { return false }, func() bool { return random.IntN(2) == 0 }
	return []cut{{"kill", yes, yes, true}, {"nothing", no, no, true}, {"names", yes, no, true}, {"some", some, some, false}}
}

// A remnant is one name that a cut leaves.
type remnant struct {
	path string
	id   disk.Identity // that it had before the cut
	version
}

// leaves returns what a cut leaves of n, a folder before what it holds.
func (c cut) leaves(n *inode, path string) []remnant {
	all := []remnant{{path, n.id, n.synced}}
	if c.bytes() {
		all[0].version = n.now
	}
	names := slices.AppendSeq(slices.Collect(maps.Keys(n.now.names)), maps.Keys(n.synced.names))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		child := n.synced.names[name]
		if c.names() {
			child = n.now.names[name]
		}
		if child != nil {
			all = append(all, c.leaves(child, filepath.Join(path, name))...)
		}
	}
	return all
}

func restore(t testing.TB, all []remnant) {
	for _, r := range all {
		switch r.mode.Type() {
		case fs.ModeSymlink:
			must(t, os.Symlink(string(r.data), r.path))
		case fs.ModeDir:
			must(t, os.Mkdir(r.path, 0o700))
		default:
			must(t, os.WriteFile(r.path, r.data, 0o600))
		}
	}
	renewMarks(t, all)
	for _, r := range slices.Backward(all) {
		if r.mode.Type() != fs.ModeSymlink {
			must(t, os.Chtimes(r.path, time.Time{}, r.mtime))
			must(t, os.Chmod(r.path, r.mode))
		}
	}
}

func identify(t testing.TB, path string) disk.Identity {
	parent, err := disk.System{}.Open(filepath.Dir(path))
	must(t, err)
	defer parent.Close()
	id, err := parent.Identify(filepath.Base(path))
	must(t, err)
	return id
}

// renewMarks makes the saved marks fit the restored folders, since a real cut leaves a folder its inode.
func renewMarks(t testing.TB, all []remnant) {
	encode := func(path string, id disk.Identity) string {
		return string(binary.BigEndian.AppendUint64(nil, uint64(madeMark(path, id))))
	}
	var pairs []string
	for _, r := range all {
		if path, inside := strings.CutPrefix(r.path, all[0].path+"/out/"); inside && r.mode.IsDir() {
			pairs = append(pairs, encode(path, r.id), encode(path, identify(t, r.path)))
		}
	}
	for _, r := range all {
		if filepath.Base(r.path) != publishedFile {
			continue
		}
		state, err := disk.System{}.Open(filepath.Dir(r.path))
		must(t, err)
		payloads, _, err := readFrames(state, publishedFile)
		state.Close()
		must(t, err)
		var frames []byte
		for _, payload := range payloads {
			frames = appendFrame(frames, []byte(strings.NewReplacer(pairs...).Replace(string(payload))))
		}
		must(t, os.WriteFile(r.path, frames, 0o600))
	}
}

// describe is the same for two cuts that need not both be tried.
func describe(all []remnant, p promises) string {
	text := fmt.Append(nil, p)
	for _, r := range all {
		if text = fmt.Append(text, r.path, r.mode, len(r.data), checksum(r.data)); p.finished {
			text = fmt.Append(text, r.mtime.Equal(time.Unix(0, someMTime)))
		}
	}
	return string(text)
}

func TestPowerCutAtEveryOperation(t *testing.T) {
	exhaustive(t)
	for name, s := range scenarios() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			root, after := scratch(t), filepath.Join(scratch(t), "after")
			o := s.prepare(t, filepath.Join(root, "out"))
			sh := &shadow{t, root, map[uint64]*inode{}}
			sh.note(disk.SyncAll, root)

			var promised promises
			count, tried := uint64(0), map[string]bool{}
			cutNow := func(where string) {
				count++
				now := sh.look(root)
				for _, c := range cuts(count) {
					remnants, p := c.leaves(now, after), promised
					if !c.atomic {
						p = promises{finished: p.finished}
					}
					// The shadow can keep a renamed file under both names until both folders are synced. A journal cannot.
					p.exactly = p.exactly && (c.name != "nothing" || p.applied && !strings.Contains(where, queuePrefix))
					key := describe(remnants, p)
					if tried[key] {
						continue
					}
					tried[key] = true
					restore(t, remnants)
					if err := s.recover(t, filepath.Join(after, "out"), p); err != nil {
						t.Fatalf("operation %d (%s), %s kept: %v", count, where, c.name, err)
					}
					wipe(after)
				}
			}
			o.system.Hook = func(op disk.Op, path string) error {
				if op != disk.Read {
					cutNow(path)
					sh.note(op, path)
				}
				return nil
			}
			must(t, s.run(o, &promised))
			cutNow("the end")
		})
	}
}
