package store

import (
	"bytes"
	"flag"
	"fmt"
	"hash/fnv"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

func list(t *testing.T, out, state string) []Info {
	t.Helper()
	infos, err := List(out, state)
	must(t, err)
	return infos
}

func names(infos []Info) (all []string) {
	for _, info := range infos {
		all = append(all, info.Name)
	}
	return all
}

// kill gives a transfer's locks up, and leaves its files as they are.
func kill(t *testing.T, tr *Transfer) {
	t.Helper()
	own, saved := tr.dirs.own.Path(""), scratch(t)
	must(t, os.CopyFS(saved, os.DirFS(own)))
	must(t, tr.Remove())
	must(t, os.CopyFS(own, os.DirFS(saved)))
}

func TestOpen(t *testing.T) {
	dir := scratch(t)
	r := newRig(t, Options{Out: filepath.Join(dir, "a", "b")})
	if r.wantTidy(); !r.exists("") || r.Holds("") {
		t.Error("want an empty output folder")
	}
	r.put("file", nil)
	for _, test := range []struct {
		Options
		cause string
	}{
		{Options{Out: r.path("file")}, "neither a folder"},
		{Options{Out: r.path("file/below")}, "output folder"},
		{Options{Out: r.out, State: r.path("file")}, "state folder"},
		{Options{Out: "/dev/no-such-disk"}, "no device"},
	} {
		_, err := Open(test.Options)
		wantError(t, err, test.cause)
	}
	r.wantTidy()
}

func TestStateFolderKeepsTheUsersFiles(t *testing.T) {
	state := newRig(t, Options{})
	names := []string{lockName, appliedLock, appliedFile + "/kept", appliedFile + ".new"}
	for _, name := range names {
		state.put(name, []byte(name))
	}
	for _, out := range []string{"", state.out} {
		r := newRig(t, Options{Out: out, State: state.out})
		r.receive(newContent(file("f", noise(1, 5))))
		state.wantTidy()
	}
	must(t, newRig(t, Options{State: state.out}).SetApplied(nil, []string{"f"}, Applied{Start: 1}))
	for _, name := range names {
		if data, err := os.ReadFile(state.path(name)); string(data) != name {
			t.Errorf("%s holds %q, %v", name, data, err)
		}
	}
}

func TestHolds(t *testing.T) {
	out := scratch(t)
	r := newRig(t, Options{Out: out, State: filepath.Join(out, "state")})
	r.begin(Offer{})
	if r.Holds("") || r.Holds("x") {
		t.Error("the store's own folders count")
	}
	if r.put("x/y", nil); !r.Holds("") || !r.Holds("x") || r.Holds("y") {
		t.Error("want x alone")
	}
}

func TestOneReceiverAtATime(t *testing.T) {
	r, c := newRig(t, Options{}), newContent(file("f", noise(1, 5)))
	first := r.begin(c.offer)
	_, err := newRig(t, Options{Out: r.out}).Begin(c.offer)
	wantIs(t, err, errBusy)
	other := r.begin(Offer{ID: index.Digest{1}, Name: c.offer.Name})
	if _, resumed := other.Resumed(); resumed || other.ReceiverID() == first.ReceiverID() {
		t.Error("an active transfer was adopted")
	}
	must(t, other.Close())
	must(t, first.Close())
	r.wantTidy()
	wantIs(t, c.write(first, 0), os.ErrClosed)
}

func TestReceiverIDAndPagesLast(t *testing.T) {
	r, o := newRig(t, Options{}), Offer{Name: "n", Bytes: 10}
	tr := r.begin(o)
	id := tr.ReceiverID()
	kill(t, tr)

	tr = r.begin(o)
	must(t, tr.Checkpoint(Checkpoint{Pages: map[uint32][]byte{1: {1}, 2: {2}}}))
	must(t, tr.Checkpoint(Checkpoint{Pages: map[uint32][]byte{2: {3}}, Done: 7}))
	must(t, tr.Close())
	tr = r.begin(o)
	if done, ok := tr.Resumed(); done != 7 || !ok || tr.ReceiverID() != id || !maps.EqualFunc(tr.Pages(), map[uint32][]byte{1: {1}, 2: {3}}, bytes.Equal) {
		t.Errorf("done %d, %v, id %x, pages %v", done, ok, tr.ReceiverID(), tr.Pages())
	}
	must(t, tr.Close())

	o.ID[0]++
	if tr = r.begin(o); tr.ReceiverID() != id || len(tr.Pages()) > 0 {
		t.Errorf("after an adoption: id %x, pages %v", tr.ReceiverID(), tr.Pages())
	}
}

func TestListCleanAndPrune(t *testing.T) {
	for name, state := range map[string]string{"default": "", "elsewhere": t.TempDir()} {
		t.Run(name, func(t *testing.T) {
			out := filepath.Join(scratch(t), "out")
			if _, err := Clean(out, state); err != nil || len(list(t, out, state)) > 0 {
				t.Fatal("found something, or", err)
			}
			_, err := os.Stat(out)
			wantIs(t, err, os.ErrNotExist)

			settings := map[string]string{"address": ":7777", "label": "\xff"}
			r := newRig(t, Options{Out: out, State: state, Settings: settings})
			must(t, r.SetApplied(nil, []string{"x"}, Applied{Start: 1}))
			for i, name := range []string{"active", "old", "newer", "newest"} {
				c := newContent(file(name, noise(1, 5)), file(name+"-big", noise(1, mib+1)))
				c.offer.Name = name
				tr := r.start(c, 0, 1)
				must(t, tr.Checkpoint(Checkpoint{Done: mib, Vouched: always}))
				for _, file := range []string{headerFile, progressFile} {
					must(t, tr.state.dir.Touch(file, int64(time.Hour)*int64(i+1)))
				}
				if i > 0 {
					must(t, tr.Close())
				}
			}
			all := list(t, out, state)
			if got := all[3]; !got.Active || all[0].Active || got.Files != 2 || got.Bytes != mib+6 || got.Done != mib ||
				got.DiskBytes < mib || len(got.ID) != 64 || !maps.Equal(got.Settings, settings) {
				t.Errorf("got %+v", all)
			}
			must(t, r.Prune(2))
			removed, err := Clean(out, state)
			must(t, err)
			if left := list(t, out, state); !slices.Equal(names(removed), []string{"newest", "newer"}) || !slices.Equal(names(left), []string{"active"}) {
				t.Errorf("removed %q, left %q", names(removed), names(left))
			}
			if _, ok := r.Applied(nil, "x"); !ok || !r.exists("old") || r.find("staged-*") == "" {
				t.Error("cleaned too much")
			}
		})
	}
}

func TestCleanFindsStagedFilesWhoseStateIsLost(t *testing.T) {
	state := filepath.Join(scratch(t), "state")
	r := newRig(t, Options{State: state})
	r.leaveOff(newContent(file("f", noise(1, mib+1))), 0)
	must(t, os.RemoveAll(state))
	if removed, err := Clean(r.out, state); err != nil || len(removed) != 1 || removed[0].DiskBytes < mib {
		t.Errorf("removed %+v, %v", removed, err)
	}
	r.wantTidy()
}

func TestApplied(t *testing.T) {
	const rounds = 100
	first := newRig(t, Options{})
	second := newRig(t, Options{Out: first.out})
	var both errgroup.Group
	for i, r := range []*rig{first, second} {
		both.Go(func() (err error) {
			for n := int64(1); n <= rounds && err == nil; n++ {
				err = r.SetApplied([]byte{byte(i)}, []string{"a", fmt.Sprint(n % 3)}, Applied{ID: index.Digest{1}, Digest: index.Digest{2}, Start: n})
			}
			return err
		})
	}
	must(t, both.Wait())
	for _, r := range []*rig{first, second, newRig(t, Options{Out: first.out})} {
		for signer := range byte(2) {
			a, _ := r.Applied([]byte{signer}, "a")
			if earlier, _ := r.Applied([]byte{signer}, "0"); a != (Applied{index.Digest{1}, index.Digest{2}, rounds}) || earlier.Start != rounds-1 {
				t.Errorf("signer %d: got %+v and %+v", signer, a, earlier)
			}
		}
		if _, ok := r.Applied(nil, "\x00a"); ok {
			t.Error("a signer runs into a name")
		}
	}
	if size := first.stat(ownFolder + "/" + appliedFile).Size(); size > 4096 {
		t.Errorf("eight names take %d bytes", size)
	}
}

// sendStream writes a stream's blocks, the last first.
func sendStream(r *rig, o Offer, blocks ...[]byte) (changed bool, err error) {
	tr, err := r.Begin(o)
	if err != nil {
		return false, err
	}
	defer tr.Close()
	size := int64(len(slices.Concat(blocks...)))
	offset := size
	for block, data := range slices.Backward(blocks) {
		offset -= int64(len(data))
		if err := tr.Write(uint32(block), index.NewRecord(offset, data), data); err != nil {
			return false, err
		}
	}
	return tr.Finish(size)
}

func TestStream(t *testing.T) {
	bothWays(t, func(t *testing.T, options Options) {
		r, o := newRig(t, options), Offer{Name: "saved", Stream: true}
		blocks := [][]byte{noise(1, 10), make([]byte, mib), noise(2, 7), make([]byte, 3)}
		wantSaved := func(o Offer, wantChanged bool, blocks ...[]byte) {
			t.Helper()
			changed, err := sendStream(r, o, blocks...)
			must(t, err)
			if data, _ := os.ReadFile(r.path(o.Name)); changed != wantChanged || !bytes.Equal(data, slices.Concat(blocks...)) {
				t.Errorf("changed = %v, with %d bytes", changed, len(data))
			}
		}
		wantSaved(o, true, blocks...)
		wantSaved(o, false, blocks...)
		for _, other := range [][][]byte{blocks[:2], blocks[1:]} {
			_, err := sendStream(r, o, other...)
			wantError(t, err, "--overwrite")
		}
		o.Overwrite = true
		wantSaved(o, true)
		if r.put("plain", nil); r.stat("saved").Mode()&0o755 != r.stat("plain").Mode() {
			t.Errorf("mode %v", r.stat("saved").Mode())
		}
		r.put("folder/x", nil)
		for _, o.Name = range []string{"", "..", "folder/y", ownFolder} {
			if _, err := sendStream(r, o); err == nil {
				t.Errorf("saved as %q", o.Name)
			}
		}
		r.wantTidy()
	})
}

func TestStreamLeavesNothingAndHidesNoDamage(t *testing.T) {
	r, o, data := newRig(t, Options{}), Offer{Name: "saved", Stream: true}, noise(1, 5)
	kill(t, r.begin(o))
	if infos := list(t, r.out, ""); len(infos) > 0 {
		t.Errorf("a killed stream is listed: %+v", infos)
	}
	tr := r.begin(o)
	must(t, tr.Write(0, index.NewRecord(0, data), data))
	harm(t, "first byte", r.find("staged-*/files/saved"))
	_, err := tr.Finish(5)
	wantIs(t, err, ErrDamaged)
	must(t, tr.Close())
	if r.wantTidy(); r.exists("saved") {
		t.Error("a damaged stream was published")
	}
}

var update = flag.Bool("update", false, "write the golden store anew; only a new format version may need it")

// The golden store was written by format version 1, and must resume for as long as that is read.
func TestGoldenStore(t *testing.T) {
	const golden = "testdata/half-finished"
	text := func(line string, size int) []byte { return bytes.Repeat([]byte(line), size/len(line)) }
	c := newContent(file("d/big", text("big line\n", mib+100)), file("d/published", text("out\n", 8)), file("d/waiting", text("in\n", 9)).class(1))
	c.offer.ID = index.Digest{1, 2, 3}
	r := newRig(t, Options{Settings: map[string]string{"address": "239.255.77.77:7777"}})
	applied := Applied{c.offer.ID, index.Digest{4}, 5}
	if *update {
		tr := r.start(c, 0, 2, 3)
		must(t, tr.Checkpoint(Checkpoint{
			Symbols: []Symbols{c.symbols(1, 70000, 3, 16)}, Pages: map[uint32][]byte{7: []byte("page")}, Done: mib,
			Vouched: func(first, _ uint32) bool { return first == 2 },
		}))
		must(t, r.SetApplied([]byte("signer"), []string{"d"}, applied))
		must(t, tr.Close())
		must(t, os.RemoveAll(golden))
		must(t, os.CopyFS(golden, os.DirFS(r.out)))
		return
	}
	if native.Uint16([]byte{1, 0}) != 1 {
		t.Skip("bbolt files are in the byte order of the machine that wrote them")
	}
	must(t, os.CopyFS(r.out, os.DirFS(golden)))
	info := list(t, r.out, "")[0]
	if info.ID != c.offer.ID.String() || info.Name != "sample" || info.Files != 4 || info.Bytes != c.offer.Bytes || info.Done != mib ||
		!maps.Equal(info.Settings, r.options.Settings) {
		t.Errorf("got %+v", info)
	}
	if got, _ := r.Applied([]byte("signer"), "d"); got != applied {
		t.Errorf("applied %+v", got)
	}
	tr := r.begin(c.offer)
	if string(tr.Pages()[7]) != "page" || len(tr.state.published(0)) != 1 {
		t.Errorf("pages %v, published %v", tr.Pages(), tr.state.published(0))
	}
	wantNumbers(t, loaded(t, tr, c.records[1].Digest, 16), 70000, 70001, 70002)
	if !tr.state.changedSince(tr.state.lastDelivery()) {
		t.Error("what it has published does not count as a change")
	}
	o, err := c.complete(tr)
	must(t, err)
	must(t, c.compare(r.out))
	if wantNumbers(t, o.fetched, 1); len(r.warnings) > 0 {
		t.Errorf("warnings: %q", r.warnings)
	}
}

func TestFingerprintIsFNV(t *testing.T) {
	h := fnv.New64a()
	_, _ = h.Write([]byte("path\x00\x00\x00\x00\x00\x00\x00\x01\xff\xff\xff\xff\xff\xff\xff\xfe\x00\x00\x00\x00\x00\x00\x00\x03"))
	if got := newFingerprint("path", disk.Version{Size: 1, MTime: -2, Inode: 3}); uint64(got) != h.Sum64() {
		t.Errorf("got %x, want %x", got, h.Sum64())
	}
}
