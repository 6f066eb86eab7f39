package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// editedLater has its last block apart, so that a checkpoint can publish all the other files.
func editedLater() *content {
	return newContent(
		file("d/big", noise(1, mib+1)), file("d/e/small", noise(2, 5)), file("d/empty", nil), link("d/link", "big"), folder("d/hollow"),
		file("last", noise(3, 5)).class(1),
	)
}

// An edit is something that a user does in the output folder.
type edit struct {
	path     string
	apply    func(path string) error
	harmless bool
	noBlocks bool // a checkpoint does not publish the entry
}

func overwrite(data []byte) func(string) error {
	return func(path string) error { return os.WriteFile(path, data, 0o644) }
}

// keepingMTime makes a change that only the ctime shows. That has coarse
// ticks, so the mtime is put back as often as it takes for the ctime to move.
func keepingMTime(change func(string) error) func(string) error {
	return func(path string) error {
		before, err := os.Lstat(path)
		if err != nil {
			return err
		}
		for err = change(path); err == nil; {
			if err = os.Chtimes(path, time.Time{}, before.ModTime()); err != nil {
				break
			}
			if now, err := os.Lstat(path); err != nil || disk.VersionOf(now) != disk.VersionOf(before) {
				return err
			}
		}
		return err
	}
}

func needCTime(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("this system reports no ctime")
	}
}

func relink(target string) func(string) error {
	return func(path string) error { return errors.Join(os.RemoveAll(path), os.Symlink(target, path)) }
}

var edits = map[string]edit{
	"deleted":          {path: "d/e/small", apply: os.Remove},
	"other bytes":      {path: "d/e/small", apply: overwrite(noise(9, 5))},
	"other last block": {path: "d/big", apply: overwrite(edited(noise(1, mib+1), mib))},
	"grown":            {path: "d/e/small", apply: overwrite(append(noise(2, 5), 0))},
	"now a link":       {path: "d/e/small", apply: relink("12345")},
	"folder now a link": {path: "d/e/small", apply: func(path string) error {
		return errors.Join(os.Rename(filepath.Dir(path), filepath.Dir(path)+"2"), os.Symlink("e2", filepath.Dir(path)))
	}},
	"edited through a hard link": {path: "d/e/small", apply: func(path string) error {
		return errors.Join(os.Link(path, path+"2"), overwrite(noise(9, 5))(path+"2"))
	}},
	"empty file filled": {path: "d/empty", apply: overwrite([]byte{1}), noBlocks: true},
	"link deleted":      {path: "d/link", apply: os.Remove, noBlocks: true},
	"link moved":        {path: "d/link", apply: relink("e/."), noBlocks: true},
	"link now a file":   {path: "d/link", apply: func(path string) error { return errors.Join(os.Remove(path), overwrite(nil)(path)) }, noBlocks: true},
	"folder deleted":    {path: "d/hollow", apply: os.Remove, noBlocks: true},

	"same bytes":       {path: "d/big", apply: overwrite(noise(1, mib+1)), harmless: true},
	"touched":          {path: "d/e/small", apply: func(path string) error { return os.Chtimes(path, longAgo, longAgo) }, harmless: true},
	"other mode":       {path: "d/e/small", apply: func(path string) error { return os.Chmod(path, 0o400) }, harmless: true},
	"empty file again": {path: "d/empty", apply: overwrite(nil), harmless: true, noBlocks: true},
	"same link":        {path: "d/link", apply: relink("big"), harmless: true, noBlocks: true},
}

func TestEditsToTheOutputAreNoticed(t *testing.T) {
	c := editedLater()
	for name, e := range edits {
		for _, when := range []string{"published", "found unchanged", "finished"} {
			if e.noBlocks && when == "published" {
				continue
			}
			t.Run(name+"/"+when, func(t *testing.T) {
				r := newRig(t, Options{})
				if when == "found unchanged" {
					r.receive(c)
				}
				tr := r.start(c.overwriting(), 0, 1, 2)
				must(t, tr.Checkpoint(Checkpoint{Vouched: always}))
				must(t, c.write(tr, 3))
				look := func() error { _, err := tr.Finish(c.layout.Bytes()); return err }
				if when == "finished" {
					must(t, look())
					look = tr.Recheck
				}
				must(t, e.apply(r.path(e.path)))
				if err := look(); e.harmless {
					must(t, errors.Join(err, c.compare(r.out), tr.Recheck()))
				} else {
					wantIs(t, err, ErrDamaged)
					wantError(t, err, strconv.Quote(e.path))
					must(t, tr.Close())
					r.receive(c.overwriting())
				}
			})
		}
	}
}

func TestEditThatKeepsSizeAndMTimeIsNoticed(t *testing.T) {
	needCTime(t)
	c := editedLater()
	for path, data := range map[string][]byte{"d/e/small": noise(9, 5), "d/big": edited(noise(1, mib+1), 0)} {
		for _, when := range []string{"staged", "published in a new folder", "published alone", "found unchanged", "finished"} {
			t.Run(path+"/"+when, func(t *testing.T) {
				r := newRig(t, Options{})
				switch when {
				case "found unchanged":
					r.receive(c)
				case "published alone":
					r.makeFolder("d/e", 0o755)
				}
				tr, name := r.start(c.overwriting(), 0, 1, 2), r.path(path)
				if when == "staged" {
					name = r.find(stagingPrefix + "*/" + stagedFolder + "/" + path)
				} else {
					must(t, tr.Checkpoint(Checkpoint{Vouched: always}))
				}
				must(t, c.write(tr, 3))
				look := func() error { _, err := tr.Finish(c.layout.Bytes()); return err }
				if when == "finished" {
					must(t, look())
					look = tr.Recheck
				}
				must(t, keepingMTime(overwrite(data))(name))
				wantIs(t, look(), ErrDamaged)
				must(t, tr.Close())
				r.receive(c.overwriting())
			})
		}
	}
}

func TestStreamEditThatKeepsSizeAndMTimeIsNoticed(t *testing.T) {
	needCTime(t)
	r, data := newRig(t, Options{}), noise(1, 5)
	tr := r.begin(Offer{Name: "saved", Stream: true})
	must(t, tr.Write(0, index.NewRecord(0, data), data))
	_, err := tr.Finish(5)
	must(t, errors.Join(err, keepingMTime(overwrite(noise(2, 5)))(r.path("saved"))))
	wantIs(t, tr.Recheck(), ErrDamaged)
}

// Replacing one name of a file moves the ctime that its other name shows.
func TestReplacingAHardLinkIsNoDamageToItsTwin(t *testing.T) {
	r, kept := newRig(t, Options{}), file("a", noise(1, 5))
	r.receive(newContent(kept))
	must(t, os.Link(r.path("a"), r.path("b")))
	r.receive(newContent(kept, file("b", noise(2, 5))).overwriting())
}

func TestOwnChangesMakeNoFileBeReadAgain(t *testing.T) {
	bothWays(t, func(t *testing.T, o Options) {
		looks := map[string]int{}
		o.system.Hook = func(_ disk.Op, path string) error { looks[filepath.Base(path)]++; return nil }
		r := newRig(t, o)
		r.put("found", noise(1, 5))
		c := newContent(
			file("found", noise(1, 5)).mode(0o600), file("alone", noise(2, 5)), file("d/beyond-umask", noise(3, 5)).mode(0o666),
			file("d/big", noise(4, mib+1)), file("d/empty", nil),
		)
		tr, _ := r.finish(c.overwriting())
		stream := r.begin(Offer{Name: "stream", Stream: true})
		_, err := stream.Finish(0)
		clear(looks)
		must(t, errors.Join(err, tr.Recheck(), stream.Recheck()))
		for _, name := range []string{"found", "alone", "beyond-umask", "big", "empty", "stream"} {
			if looks[name] != 1 {
				t.Errorf("%s took %d operations, want one lstat", name, looks[name])
			}
		}
	})
}

func TestVersionsThatEndInTheirOwnChecksumAreToldApart(t *testing.T) {
	version := func(seed byte) []byte {
		return binary.LittleEndian.AppendUint32(noise(seed, 9), checksum(noise(seed, 9)))
	}
	if checksum(version(1)) != checksum(version(2)) {
		t.Fatal("the versions should have one CRC")
	}
	r, c := newRig(t, Options{}), newContent(file("f", version(1)))
	tr := r.start(c, 0)
	must(t, tr.Checkpoint(Checkpoint{Vouched: always}))
	r.put("f", version(2))
	_, err := tr.Finish(c.layout.Bytes())
	wantIs(t, err, ErrDamaged)
}

func TestTwoEntriesThatAreOneFile(t *testing.T) {
	r, data := newRig(t, Options{}), noise(1, 5)
	r.put("a", data)
	must(t, os.Link(r.path("a"), r.path("b")))
	c := newContent(file("a", data).at(1e9), file("b", data).mode(0o600))
	tr := r.start(c, 0)
	must(t, tr.Checkpoint(Checkpoint{Vouched: always}))
	changed, err := tr.Finish(c.layout.Bytes())
	if err = errors.Join(err, tr.Recheck()); err != nil || changed {
		t.Errorf("changed = %v, %v", changed, err)
	}
}

func TestVerifyingCostsOneLookAFile(t *testing.T) {
	var o Options
	ops, syncs := map[string]int{}, 0
	o.system.Hook = func(op disk.Op, path string) error {
		if !strings.Contains(path, ownFolder) {
			ops[filepath.Base(path)]++
		}
		if op != disk.Read {
			syncs++
		}
		return nil
	}
	items := []item{file("d/last", noise(1, 5)).class(1)}
	for i := range 3 {
		items = append(items, file(fmt.Sprint("d/", i), noise(2, 5)))
	}
	r, c := newRig(t, o), newContent(items...)
	tr := r.start(c, 0)
	must(t, tr.Checkpoint(Checkpoint{Vouched: always}))
	must(t, c.write(tr, 1))
	wantError(t, tr.Recheck(), "not finished")
	clear(ops)
	_, err := tr.Finish(c.layout.Bytes())
	if must(t, err); ops["0"] != 1 || ops["last"] != 2 {
		t.Errorf("want one lstat of the early file, and a rename and an lstat of the last, got %v", ops)
	}
	clear(ops)
	syncs = 0
	if must(t, tr.Recheck()); ops["0"] != 1 || ops["last"] != 1 || syncs > 0 {
		t.Errorf("a recheck did %v, with %d changes and syncs", ops, syncs)
	}
}

func TestStreamIsRechecked(t *testing.T) {
	data := noise(1, 5)
	start := func(r *rig) *Transfer {
		tr := r.begin(Offer{Name: "saved", Stream: true})
		must(t, tr.Write(0, index.NewRecord(0, data), data))
		return tr
	}
	spoil := func(r *rig) {
		r.put("saved", noise(2, 5))
		must(t, os.Chtimes(r.path("saved"), time.Time{}, longAgo))
	}
	r := newRig(t, Options{})
	tr := start(r)
	_, err := tr.Finish(5)
	must(t, err)
	before := r.stat("saved")
	must(t, errors.Join(os.Chtimes(r.path("saved"), longAgo, longAgo), os.Chmod(r.path("saved"), 0o400), tr.Recheck()))
	if after := r.stat("saved"); after.Mode() != before.Mode() || !after.ModTime().Equal(before.ModTime()) {
		t.Errorf("mode %v and mtime %v were not repaired", after.Mode(), after.ModTime())
	}
	spoil(r)
	wantIs(t, tr.Recheck(), ErrDamaged)
	must(t, tr.Close())

	// A file that may not be replaced is only compared, and can change after that.
	r.put("saved", data)
	tr = start(r)
	spoil(r)
	_, err = tr.Finish(5)
	wantIs(t, err, ErrDamaged)
}
