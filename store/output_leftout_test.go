package store

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"unicode/utf8"

	"downpour/internal/system/disk"
)

// A limit makes a file system refuse to create a path, which is given from Out or its staged twin on.
type limit func(op disk.Op, path string, parent string) error

func limitedRig(t *testing.T, refuse limit) *rig {
	o := Options{Out: filepath.Join(scratch(t), "out")}
	o.system.Hook = func(op disk.Op, full string) error {
		path, _ := filepath.Rel(o.Out, full)
		if parts := strings.SplitN(filepath.ToSlash(path), "/", 4); parts[0] == ownFolder {
			if len(parts) < 4 {
				return nil
			}
			path = parts[3]
		}
		return refuse(op, path, filepath.Dir(full))
	}
	return newRig(t, o)
}

func refusing(errno syscall.Errno, bad func(path string) bool) limit {
	return func(_ disk.Op, path, _ string) error {
		if bad(path) {
			return errno
		}
		return nil
	}
}

func noLinks(op disk.Op, _, _ string) error {
	if op == disk.Link {
		return syscall.EPERM
	}
	return nil
}

// foldingNames refuses to create a name beside one that folds to the same.
func foldingNames(fold func(string) string) limit {
	return func(op disk.Op, path, parent string) error {
		name := filepath.Base(path)
		siblings, _ := os.ReadDir(parent)
		if op == disk.Change && slices.ContainsFunc(siblings, func(s fs.DirEntry) bool { return s.Name() != name && fold(s.Name()) == fold(name) }) {
			return fs.ErrExist
		}
		return nil
	}
}

// leaveOut makes a try that must publish the rest, and returns its error.
func (r *rig) leaveOut(rest []item, unheld ...item) (outcome, error) {
	r.Helper()
	o, err := r.try(newContent(slices.Concat(rest, unheld)...))
	wantIs(r, err, ErrLeftOut)
	must(r, newContent(rest...).compare(r.out))
	must(r, wholeOrAbsent(r.out, newContent(rest...)))
	return o, err
}

func TestWhatCannotBeHeldIsLeftOutAndNamed(t *testing.T) {
	data, deep := noise(1, 5), strings.Repeat("long-name/", 20)
	colon := refusing(syscall.ENOENT, func(path string) bool { return strings.Contains(path, ":") })
	tooLong := func(path string) bool { return len(filepath.Base(path)) > 40 }
	for name, test := range map[string]struct {
		limit        limit
		held, unheld []item
		message      string
	}{
		"links": {noLinks, nil, []item{link("d/l", "a")}, `left out 1 of 4 entries that the file system cannot hold: it allows no links (operation not permitted): "d/l"`},
		"a character": {
			colon, []item{file("d/é b", data)}, []item{file("d/é:b", data), file("d/x:/y/z", data), file("d/empty:", nil)},
			`left out 5 of 9 entries that the file system cannot hold: it allows no ':' in a name: "d/empty:", "d/x:/", "d/é:b"`,
		},
		"bytes that are not UTF-8": {
			refusing(syscall.EILSEQ, func(path string) bool { return !utf8.ValidString(path) }),
			[]item{file("d/a\ufffd", data)}, []item{file("d/b\xff", data)}, "only names in UTF-8",
		},
		"a last dot": {
			refusing(syscall.EINVAL, func(path string) bool { return strings.HasSuffix(path, ". ") }),
			[]item{file("d/a b.c", data)}, []item{file("d/b. ", data)}, "does not allow such a name",
		},
		"a device's name": {
			refusing(syscall.EINVAL, func(path string) bool { return filepath.Base(path) == "com1.txt" }),
			[]item{file("d/com.txt", data)}, []item{file("d/com1.txt", data)}, "does not allow such a name",
		},
		"a long name": {
			refusing(syscall.ENAMETOOLONG, tooLong),
			[]item{file("d/"+strings.Repeat("n", 40), data)}, []item{file("d/"+strings.Repeat("n", 41), data)}, "no name that long",
		},
		"a long name, refused with another error": {refusing(syscall.EINVAL, tooLong), nil, []item{file("d/"+strings.Repeat("n", 41), data)}, "no name that long"},
		"a long path": {
			refusing(syscall.ENAMETOOLONG, func(path string) bool { return len(path) > len(deep)+3 }),
			[]item{file(deep+"abc", data)}, []item{file(deep+"abcd", data)}, "no path that long",
		},
		"case": {
			foldingNames(strings.ToLower), []item{file("d/X/a", data), file("d/caf\u00e9", data), file("d/cafe\u0301", data)},
			[]item{file("d/x/b", data)}, `case or Unicode form: "d/x/"`,
		},
		"Unicode form": {
			foldingNames(strings.NewReplacer("e\u0301", "\u00e9").Replace), []item{file("d/X", data), file("d/x", data), file("d/cafe\u0301", data)},
			[]item{file("d/caf\u00e9", data)}, "case or Unicode form",
		},
	} {
		t.Run(name, func(t *testing.T) {
			r, rest := limitedRig(t, test.limit), append([]item{file("d/big", noise(2, 2*mib)), file("d/small", data)}, test.held...)
			_, err := r.leaveOut(rest, test.unheld...)
			wantError(t, err, test.message)
			if again, _ := r.leaveOut(rest, test.unheld...); len(again.fetched) > 0 {
				t.Errorf("the next try fetched %v", again.fetched)
			}
			r.wantWarnings()
		})
	}
}

func TestLeftOutIsKnownBeforeTheDataAndCostsNone(t *testing.T) {
	r := limitedRig(t, refusing(syscall.EINVAL, func(path string) bool { return strings.Contains(path, ":") }))
	rest, unheld := []item{file("z", noise(1, 5))}, file("a:b", noise(2, 2*mib))
	tr := r.start(newContent(rest[0], unheld))
	wantIs(t, tr.LeftOut(), ErrLeftOut)
	must(t, tr.Close())
	o, _ := r.leaveOut(rest, unheld)
	wantNumbers(t, o.fetched, 2)
	o, _ = r.leaveOut(rest, unheld)
	wantNumbers(t, o.fetched)

	// Its blocks may arrive all the same.
	tr = r.start(newContent(rest[0], unheld), 0, 1, 2)
	must(t, tr.Checkpoint(Checkpoint{Vouched: always}))
	_, err := tr.Finish(2*mib + 5)
	wantIs(t, err, ErrLeftOut)
}

func TestSparesFollowTheListing(t *testing.T) {
	r := limitedRig(t, refusing(syscall.EINVAL, func(path string) bool { return strings.Contains(path, ":") }))
	rest := []item{file("z", noise(1, 5))}
	for _, unheld := range []item{file("a:b", noise(2, 5)), file("a:b", noise(3, 5)), file("a:c", noise(3, 5))} {
		for _, want := range [][]uint32{{0}, nil} {
			o, _ := r.leaveOut(rest, unheld, file("big:", noise(4, mib+1)).class(1))
			wantNumbers(t, o.fetched, want...)
			r.find("staged-*/" + sparePrefix + "*")
		}
	}
	r.receive(newContent(rest...))
	r.wantTidy()
}

func TestTransferWithEntriesLeftOutIsNotDelivered(t *testing.T) {
	r := limitedRig(t, noLinks)
	queue, _ := r.openReceipts()
	defer queue.Close()
	c := newContent(file("f", noise(1, 5)), link("l", "f"))
	tr := r.start(c)
	must(t, tr.Checkpoint(Checkpoint{Symbols: []Symbols{c.symbols(0, 0, 1, 8)}}))
	must(t, c.write(tr, 0))
	must(t, tr.SaveRun([]byte("run")))
	_, err := tr.Finish(5)
	wantIs(t, err, ErrLeftOut)
	_, err = tr.Deliver(someDigest, queue, nil)
	wantIs(t, err, ErrLeftOut)
	wantNumbers(t, loaded(t, tr, c.records[0].Digest, 8))
	if must(t, tr.Close()); len(r.SavedRuns()) > 0 {
		t.Error("a restart would try again")
	}
	r.receive(newContent(file("f", noise(2, 6)))) // what it published is still its own
}

func TestNameThatIsThereKeepsItsPlace(t *testing.T) {
	r, there := limitedRig(t, foldingNames(strings.ToLower)), file("readme", noise(1, 5))
	r.receive(newContent(there))
	_, err := r.leaveOut([]item{there}, file("README", noise(2, 5)))
	wantError(t, err, `"README"`)
}

func TestFolderThatAloneIgnoresCase(t *testing.T) {
	fold := foldingNames(strings.ToLower)
	r := limitedRig(t, func(op disk.Op, path, parent string) error {
		if strings.Contains(parent, filepath.Join("out", "d")) {
			return fold(op, path, parent)
		}
		return nil
	})
	r.makeFolder("d", 0o755)
	_, err := r.leaveOut([]item{file("A", nil), file("a", nil), file("d/A", nil)}, file("d/a", nil))
	wantError(t, err, `1 of 5`, `"d/a"`)
}

func TestNameThatIsSilentlyChangedIsLeftOut(t *testing.T) {
	var o Options
	o.system.Hook = func(op disk.Op, path string) error {
		if op == disk.Read && filepath.Base(path) == probeFolder {
			_ = os.Rename(filepath.Join(path, "f."), filepath.Join(path, "f")) // just before the folder is listed
		}
		return nil
	}
	_, err := newRig(t, o).leaveOut(nil, file("f.", nil))
	wantError(t, err, "does not allow such a name")
}

func TestFailingDiskIsNotTakenForALimit(t *testing.T) {
	for _, errno := range []syscall.Errno{syscall.EIO, syscall.ENOSPC, syscall.EACCES} {
		r := limitedRig(t, func(op disk.Op, _, parent string) error {
			if op != disk.Read && filepath.Base(parent) == probeFolder {
				return errno
			}
			return nil
		})
		tr := r.begin(Offer{})
		_, err := tr.Survey(newContent(link("l", "f")).layout)
		wantIs(t, err, errno)
	}
}

func TestQuestionsAndMessagesAreFew(t *testing.T) {
	asked := 0
	r := limitedRig(t, func(op disk.Op, path, parent string) error {
		if op != disk.Read && filepath.Base(parent) == probeFolder {
			asked++
		}
		if strings.ContainsFunc(path, func(r rune) bool { return r >= '一' }) {
			return syscall.EILSEQ
		}
		return nil
	})
	var held, unheld []item
	for n := range 500 {
		held = append(held, file(fmt.Sprintf("résumé of the year %03d", n), nil), link(fmt.Sprint(n), "target"))
		unheld = append(unheld, file(strings.Repeat("n", 250)+string('一'+rune(n)), nil))
	}
	if r.receive(newContent(held...)); asked > 10 {
		t.Errorf("%d changes in the scratch folder", asked)
	}
	if _, err := r.leaveOut(held, unheld...); len(err.Error()) > 2000 {
		t.Errorf("the message has %d bytes", len(err.Error()))
	}
}

func TestNamesThatWindowsMustNotBeGiven(t *testing.T) {
	for name, safe := range map[string]bool{"é b": true, `..\b`: false, "a:b": false, "dot.": false, "a\n": false, "\xff": false} {
		if isSafeName(name, "windows") != safe || !isSafeName(name, "linux") {
			t.Errorf("%q: want %v on Windows", name, safe)
		}
	}
}

func TestTransferThatEndedWithEntriesLeftOutIsNotUnfinished(t *testing.T) {
	r, rest, unheld := limitedRig(t, noLinks), []item{file("f", noise(1, 5))}, link("l", "f")
	wantListed := func(want int) {
		t.Helper()
		if got := list(t, r.out, ""); len(got) != want {
			t.Fatalf("got %v, want %d transfers", got, want)
		}
	}
	for _, interrupted := range []*content{newContent(rest[0], unheld), newContent(file("g", noise(2, mib+1)))} {
		_, _ = r.leaveOut(rest, unheld)
		wantListed(0)
		r.leaveOff(interrupted)
		wantListed(1)
	}
	_, _ = r.leaveOut(rest, unheld)
	if removed, err := Clean(r.out, ""); err != nil || len(removed) != 1 {
		t.Errorf("removed %v, %v", removed, err)
	}
	r.wantTidy()
}

func TestStreamWhoseNameCannotBeHeldIsRefusedWithTheCause(t *testing.T) {
	r := limitedRig(t, refusing(syscall.ENOENT, func(path string) bool { return strings.Contains(path, ":") }))
	_, err := r.Begin(Offer{Name: "a:b", Stream: true})
	wantError(t, err, `"a:b"`, "allows no ':' in a name", "--name")
	r.wantTidy()
}

func TestRefusedTransferLeavesTheTimeOfAProbedFolder(t *testing.T) {
	r := newRig(t, Options{})
	r.put("d/x", noise(1, 6))
	must(t, os.Chtimes(r.path("d"), longAgo, longAgo))
	_, err := r.try(newContent(file("d/A", nil), file("d/a", nil), file("d/x", noise(2, 5))))
	if wantIs(t, err, ErrInTheWay); !r.stat("d").ModTime().Equal(longAgo) {
		t.Errorf("the folder has mtime %v", r.stat("d").ModTime())
	}
}
