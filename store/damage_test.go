package store

import (
	"bytes"
	"encoding/binary"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/disk"
)

// harms are ways for a file to be damaged.
var harms = map[string]func(path string, data []byte) error{
	"first byte": func(path string, data []byte) error { return os.WriteFile(path, edited(data, 0), 0o600) },
	"noise":      func(path string, data []byte) error { return os.WriteFile(path, noise(9, len(data)), 0o600) },
	"last byte":  func(path string, data []byte) error { return os.WriteFile(path, edited(data, len(data)-1), 0o600) },
	"zeros":      func(path string, data []byte) error { return os.WriteFile(path, make([]byte, len(data)), 0o600) },
	"halved":     func(path string, data []byte) error { return os.Truncate(path, int64(len(data)/2)) },
	"emptied":    func(path string, _ []byte) error { return os.Truncate(path, 0) },
	"grown":      func(path string, data []byte) error { return os.WriteFile(path, append(data, "junk"...), 0o600) },
	"deleted":    func(path string, _ []byte) error { return os.Remove(path) },
	"now a folder": func(path string, _ []byte) error {
		if err := os.Remove(path); err != nil {
			return err
		}
		return os.MkdirAll(filepath.Join(path, "x"), 0o700)
	},
}

func harm(t *testing.T, how, path string) {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	must(t, harms[how](path, data))
}

// halfDone leaves a transfer open that has a file of every kind in ownFolder.
func halfDone(r *rig) (*content, *Transfer) {
	c := newContent(file("d/big", noise(1, mib+9)), file("d/published", noise(2, 9)), file("d/waiting", noise(3, 9)).class(1))
	tr := r.start(c, 0, 2, 3)
	must(r, tr.Checkpoint(Checkpoint{
		Symbols: []Symbols{c.symbols(1, 0, 20, 512)}, Pages: map[uint32][]byte{0: []byte("page")}, Done: mib,
		Vouched: func(first, _ uint32) bool { return first == 2 },
	}))
	must(r, r.SetApplied(nil, []string{"d"}, Applied{Start: 1}))
	return c, tr
}

var keptFiles = []string{
	"applied", "transfer-*/header", "transfer-*/progress", "transfer-*/pages", "transfer-*/published", "transfer-*/symbols-0.db",
	"staged-*/files/d/big", "staged-*/files/d/waiting",
}

// goOn uses every kind of state, and finishes.
func goOn(t *testing.T, c *content, tr *Transfer) error {
	tr.Kept()
	loaded(t, tr, c.records[1].Digest, 512)
	for _, page := range tr.Pages() {
		if string(page) != "page" {
			t.Errorf("got page %q", page)
		}
	}
	return tr.Checkpoint(Checkpoint{Symbols: []Symbols{c.symbols(1, 20, 1, 512)}, Pages: map[uint32][]byte{1: []byte("page")}, Done: 1})
}

func TestDamageBetweenTries(t *testing.T) {
	exhaustive(t)
	for _, pattern := range keptFiles {
		for how := range harms {
			t.Run(filepath.Base(pattern)+"/"+how, func(t *testing.T) {
				r := newRig(t, Options{})
				c, tr := halfDone(r)
				must(t, tr.Close())
				harm(t, how, r.find(pattern))
				if found, err := List(r.out, ""); len(found) == 0 && err == nil {
					t.Error("List says that nothing is unfinished")
				}
				r = newRig(t, Options{Out: r.out})
				tr = r.begin(c.offer)
				must(t, goOn(t, c, tr))
				o, err := c.complete(tr)
				must(t, err)
				must(t, c.compare(r.out))
				must(t, r.SetApplied(nil, []string{"d"}, Applied{Start: 2}))
				if lost := len(o.fetched) - 1; lost > 1 && how != "deleted" {
					t.Errorf("fetched %v again", o.fetched)
				}
				if how == "noise" && len(r.warnings) == 0 {
					t.Error("no warning")
				}
				if left, _ := filepath.Glob(r.path(ownFolder + "/*")); len(left) != 1 {
					t.Errorf("left behind: %q", left)
				}
			})
		}
	}
}

func TestDamageDuringATransfer(t *testing.T) {
	exhaustive(t)
	for _, pattern := range append(slices.Clone(keptFiles), "") {
		for how := range harms {
			if how == "now a folder" || pattern == "" && how != "deleted" {
				continue
			}
			t.Run(filepath.Base(pattern)+"/"+how, func(t *testing.T) {
				r := newRig(t, Options{})
				c, tr := halfDone(r)
				if pattern == "" {
					must(t, os.RemoveAll(r.path(ownFolder)))
				} else {
					harm(t, how, r.find(pattern))
				}
				err := goOn(t, c, tr)
				must(t, c.write(tr, 1))
				if err == nil {
					_, err = tr.Finish(c.layout.Bytes())
				}
				must(t, wholeOrAbsent(r.out, c))
				if err != nil {
					wantIs(t, err, ErrDamaged)
				}
				must(t, tr.Close())
				r.receive(c)
			})
		}
	}
}

// deepSymbolFile returns a symbol file's file whose trees have branch pages, and that has free pages.
func deepSymbolFile(t testing.TB) []byte {
	r := newRig(t, Options{})
	tr := r.begin(Offer{})
	for round := range uint32(3) {
		var all []Symbols
		for block := range uint32(40) {
			all = append(all, Symbols{Block: block, Digest: index.Digest{byte(block)}, SymbolSize: 200, IDs: []uint32{round}, Data: [][]byte{symbolFor(round, 200)}})
		}
		must(t, tr.Checkpoint(Checkpoint{Symbols: all}))
	}
	data, err := os.ReadFile(r.find("transfer-*/symbols-0.db"))
	must(t, err)
	return data
}

// useSymbolFile reads and changes a symbol file whose file holds data. No damage may make it fail, or yield a wrong symbol.
func useSymbolFile(t testing.TB, folder string, data []byte) (count int) {
	must(t, os.WriteFile(filepath.Join(folder, symbolFileName(0)), data, 0o600))
	dir, err := disk.System{}.Open(folder)
	must(t, err)
	defer dir.Close()
	s := newSymbolFile(dir, func(string, ...any) {}, 0)
	defer s.close()
	for _, k := range s.kept() {
		must(t, s.load(blockKey{k.Block, k.Digest}, k.Form, k.SymbolSize, func(id uint32, symbol []byte) {
			if count++; !bytes.Equal(symbol, symbolFor(id, 200)) {
				t.Error("a wrong symbol")
			}
		}))
	}
	must(t, s.change(symbolChange{
		add:  []Symbols{{Block: 7, Digest: index.Digest{7}, SymbolSize: 200, IDs: []uint32{9}, Data: [][]byte{symbolFor(9, 200)}}},
		drop: []blockKey{{3, index.Digest{3}}, {30, index.Digest{30}}},
	}))
	return count
}

func TestDamageToEveryPageOfASymbolFile(t *testing.T) {
	exhaustive(t)
	good, folder, random := deepSymbolFile(t), scratch(t), rand.New(rand.NewPCG(1, 1))
	whole := useSymbolFile(t, folder, good)
	partial := 0
	for page := 0; page < len(good); page += boltPageSize {
		for at := 0; at < 2*boltHead; at += 2 { // the page's head and first element
			data := bytes.Clone(good)
			data[page+at+random.IntN(2)] ^= 1 << random.IntN(8)
			useSymbolFile(t, folder, data)
		}
		if count := useSymbolFile(t, folder, edited(good, page+boltPageSize/2)); count > 0 && count < whole {
			partial++
		}
		useSymbolFile(t, folder, good[:page])
	}
	if whole != 120 || partial == 0 {
		t.Errorf("%d symbols when whole, and %d spots of damage cost only some", whole, partial)
	}
}

// bbolt would follow such a page until its stack overflows, which nothing can recover from.
func TestSymbolFileWithALoop(t *testing.T) {
	data, branches := deepSymbolFile(t), 0
	for at := 0; at < len(data); at += boltPageSize {
		if page := data[at:]; pageKind(page) == boltBranch {
			native.PutUint64(page[boltHead+8:], uint64(at/boltPageSize))
			branches++
		}
	}
	if count := useSymbolFile(t, scratch(t), data); count > 0 || branches == 0 {
		t.Errorf("%d symbols behind %d looping pages", count, branches)
	}
}

func TestUnknownVersion(t *testing.T) {
	newer := func(path string) {
		data, err := os.ReadFile(path)
		must(t, err)
		data[len(frameMagic)] = formatVersion + 1
		sum := checksum(data[:len(data)-sumSize])
		must(t, os.WriteFile(path, append(data[:len(data)-sumSize], byte(sum>>24), byte(sum>>16), byte(sum>>8), byte(sum)), 0o600))
	}
	r := newRig(t, Options{})
	c, tr := halfDone(r)
	must(t, tr.Close())
	header := r.find("transfer-*/header")
	newer(header)
	_, err := List(r.out, "")
	wantError(t, err, "store format 2", header)
	r.receive(c)
	must(t, r.Prune(0))
	if _, err := os.Stat(header); err != nil || len(r.warnings) != 1 {
		t.Errorf("want it left alone with one warning: %v, %q", err, r.warnings)
	}
	_, err = Clean(r.out, "")
	must(t, err)
	_, err = os.Stat(header)
	wantIs(t, err, fs.ErrNotExist)

	newer(r.find(appliedFile))
	_, err = Open(Options{Out: r.out})
	wantError(t, err, "store format 2")
}

func TestDamageCostsOneFrame(t *testing.T) {
	data := appendFrame(appendFrame(appendFrame(nil, []byte("one")), []byte("two")), []byte("six"))
	for at := range data {
		if frames, damaged, err := parseFrames(edited(data, at)); len(frames) != 2 || !damaged || err != nil {
			t.Errorf("byte %d: %q, %v, %v", at, frames, damaged, err)
		}
	}
}

func FuzzFrames(f *testing.F) {
	f.Add(appendFrame(nil, (&header{name: "n", settings: map[string]string{"k": "v"}}).encode()))
	f.Add(appendApplied([]byte("junk"), Applied{Start: 1}, []historyKey{{1}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		frames, _, _ := parseFrames(data)
		for _, frame := range frames {
			if !bytes.Contains(data, appendFrame(nil, frame)) {
				t.Error("a frame that was never written")
			}
		}
		for _, payload := range append(frames, data) {
			if h := parseHeader(payload); h != nil && !bytes.Equal(parseHeader(h.encode()).encode(), h.encode()) {
				t.Error("a header does not survive being written")
			}
		}
	})
}

func FuzzCatalogKey(f *testing.F) {
	f.Add(catalogEntry{symbolSize: 8}.key())
	f.Add(catalogEntry{symbolSize: 8, form: wire.Form{Class: wire.Patch, Length: 5}}.key())
	f.Add(make([]byte, entryKeyLen+wire.FormNameSize))
	f.Fuzz(func(t *testing.T, key []byte) {
		count := []byte{0, 0, 0, 1}
		if e, ok := parseCatalogEntry(key, binary.BigEndian.AppendUint32(count, checksum(key, count))); ok && !bytes.Equal(e.key(), key) {
			t.Errorf("%x was read as %+v", key, e)
		}
	})
}

func FuzzSymbolFile(f *testing.F) {
	good, folder := deepSymbolFile(f), scratch(f)
	f.Add(uint32(2*boltPageSize), []byte{0xff})
	f.Add(uint32(len(good)-boltPageSize+10), []byte{0xff, 0xff, 0xff, 0xff})
	f.Fuzz(func(t *testing.T, at uint32, patch []byte) {
		data := bytes.Clone(good)
		copy(data[at%uint32(len(data)):], patch)
		useSymbolFile(t, folder, data)
	})
}
