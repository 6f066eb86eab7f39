package jobs

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"downpour/internal/protocol/form"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/blocks"
	"downpour/internal/protocol/wire"
	"downpour/store"
)

const symbolSize = 1000

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// An update is a transfer of one block, to a folder that has an old version of it.
type update struct {
	*testing.T
	worker
	path      string
	old, data []byte
	layout    *index.Layout
}

// newUpdate sends the old file with one byte changed, or with none.
func newUpdate(t *testing.T, changed bool) *update {
	u := &update{T: t, path: filepath.Join(t.TempDir(), "file"), old: make([]byte, 60_000)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(u.old)
	if u.data = bytes.Clone(u.old); changed {
		u.data[30_000]++
	}
	must(t, os.WriteFile(u.path, u.old, 0o644))
	s, err := store.Open(store.Options{Out: filepath.Dir(u.path)})
	must(t, err)
	u.stored, err = s.Begin(store.Offer{Name: "file", Files: 1, Bytes: int64(len(u.data)), Overwrite: true})
	must(t, err)
	t.Cleanup(func() { must(t, u.stored.Remove()) })
	u.layout = index.NewLayout([]index.Entry{{Path: "file", Size: int64(len(u.data)), Mode: 0o644}})
	_, err = u.stored.Survey(u.layout)
	must(t, err)
	_, err = u.stored.ListOld(0, index.BlockSize)
	must(t, err)
	return u
}

// job returns the work of decoding a form from its source symbols.
func (u *update) job(class wire.Class, level uint8, packed []byte) *blocks.Work {
	symbols := blocks.Symbols{Data: append(bytes.Clone(packed), make([]byte, symbolSize)...)}
	for id := range wire.Symbols(len(packed), symbolSize) {
		symbols.IDs = append(symbols.IDs, uint32(id))
	}
	symbols.Data = symbols.Data[:len(symbols.IDs)*symbolSize]
	return &blocks.Work{
		Record: index.NewRecord(0, u.data), Decode: true,
		Form: form.Name(class, level, packed), SymbolSize: symbolSize, Symbols: []blocks.Symbols{symbols},
	}
}

func (u *update) whole(data []byte) *blocks.Work {
	return u.job(wire.Whole, form.Fastest, new(form.Packer).Pack(nil, data, []form.Range{{End: len(data)}}, form.Fastest))
}

func (u *update) list(data []byte) *blocks.Work {
	return u.job(wire.ChunkList, form.None, form.AppendList(nil, data, u.layout.Pieces(0)))
}

// patch matches the block's list, and returns the work on a patch of data. Without ranges, that has what is missing.
func (u *update) patch(data []byte, ranges ...form.Range) *blocks.Work {
	list := u.list(u.data)
	u.want(list, blocks.Matched)
	if ranges == nil {
		ranges = form.MissingRanges(u.data, u.layout.Pieces(0), list.Match.Missing)
	}
	job := u.job(wire.Patch, form.None, new(form.Packer).Pack(nil, data, ranges, form.None))
	job.Match = list.Match
	return job
}

func (u *update) want(job *blocks.Work, want blocks.Result) {
	u.Helper()
	if got, err := u.decode(job); got != want || err != nil {
		u.Fatalf("got result %d and %v, want %d", got, err, want)
	}
}

func (u *update) wantPublished() {
	u.Helper()
	_, err := u.stored.Finish(int64(len(u.data)))
	must(u.T, err)
	if got, err := os.ReadFile(u.path); err != nil || !bytes.Equal(got, u.data) {
		u.Error("the file has the wrong bytes", err)
	}
}

func TestEachFormMakesItsBlock(t *testing.T) {
	for name, c := range map[string]struct {
		changed     bool
		job         func(*update) *blocks.Work
		least, most int // bytes that are reused
	}{
		"compressed": {true, func(u *update) *blocks.Work { return u.whole(u.data) }, 0, 0},
		"a patch":    {true, func(u *update) *blocks.Work { return u.patch(u.data) }, 40_000, 59_999},
		"a list":     {false, func(u *update) *blocks.Work { return u.list(u.data) }, 60_000, 60_000},
	} {
		t.Run(name, func(t *testing.T) {
			u := newUpdate(t, c.changed)
			job := c.job(u)
			if u.want(job, blocks.Settled); job.Reused < c.least || job.Reused > c.most {
				t.Errorf("%d bytes count as reused", job.Reused)
			}
			u.wantPublished()
		})
	}
}

// The store ignores a second write of a block, so the file would show any wrong bytes that were written.
func TestABadFormWritesNothing(t *testing.T) {
	for name, c := range map[string]struct {
		job  func(*update) *blocks.Work
		want blocks.Result
	}{
		"other bytes":           {func(u *update) *blocks.Work { return u.whole(u.old) }, blocks.Wrong},
		"longer than the block": {func(u *update) *blocks.Work { return u.whole(slices.Concat(u.data, []byte{0})) }, blocks.Wrong},
		"another form's name": {func(u *update) *blocks.Work {
			job := u.whole(u.data)
			job.Form.Hash++
			return job
		}, blocks.Wrong},
		"no list":                  {func(u *update) *blocks.Work { return u.job(wire.ChunkList, form.None, []byte("no list")) }, blocks.Wrong},
		"the list of other bytes":  {func(u *update) *blocks.Work { return u.list(u.old) }, blocks.Misled},
		"a patch of other bytes":   {func(u *update) *blocks.Work { return u.patch(u.old) }, blocks.Misled},
		"another receiver's patch": {func(u *update) *blocks.Work { return u.patch(u.data, form.Range{End: 5000}) }, blocks.Misfit},
		"a patch for an old file that has changed": {func(u *update) *blocks.Work {
			job := u.patch(u.data)
			must(u.T, os.WriteFile(u.path, u.old[1:], 0o644))
			return job
		}, blocks.Misled},
	} {
		t.Run(name, func(t *testing.T) {
			u := newUpdate(t, true)
			u.want(c.job(u), c.want)
			u.want(u.whole(u.data), blocks.Settled)
			u.wantPublished()
		})
	}
}

// keepHalf moves half of a job's symbols to the store.
func (u *update) keepHalf(job *blocks.Work) {
	s := &job.Symbols[0]
	half := len(s.IDs) / 2
	must(u.T, u.stored.Checkpoint(store.Checkpoint{Symbols: []store.Symbols{{
		Digest: job.Record.Digest, Form: job.Form, SymbolSize: symbolSize, IDs: s.IDs[:half], Data: [][]byte{s.Data[:half*symbolSize]},
	}}}))
	s.IDs, s.Data = s.IDs[half:], s.Data[half*symbolSize:]
}

func TestStoredSymbolsOfAFormAddUpOrAreDiscarded(t *testing.T) {
	u := newUpdate(t, true)
	bad, good := u.whole(u.old), u.whole(u.data)
	u.keepHalf(bad)
	bad.Stored = true
	if u.want(bad, blocks.Wrong); len(u.stored.Kept()) > 0 {
		t.Errorf("%v are still kept", u.stored.Kept())
	}

	u.keepHalf(good)
	if u.want(good, blocks.Short); good.Distinct != len(good.Symbols[0].IDs) {
		t.Errorf("%d symbols were counted", good.Distinct)
	}
	good.Stored = true
	u.want(good, blocks.Settled)
	u.wantPublished()
}
