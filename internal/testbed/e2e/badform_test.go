package e2e

import (
	"bytes"
	"encoding/binary"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"downpour/internal/protocol/form"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
	"downpour/receiver"
	"downpour/sender"
)

// replaceForms puts a form of one symbol in the place of each one of its class. It returns a count of the plain symbols.
func (r *relay) replaceForms(class wire.Class, level uint8, data []byte) (plain func() int) {
	count := 0
	r.setFilter(func(h wire.Header, packet []byte) []byte {
		symbol, ok := symbolIn(h, packet)
		if h.Kind == wire.KindBlock {
			count++
		} else if ok && symbol.Form.Class == class {
			symbol.ID, symbol.Form = 0, form.Name(class, level, data)
			if class != wire.Whole {
				symbol.Symbol = make([]byte, symbol.Form.SymbolSize(symbolSize))
			}
			clear(symbol.Symbol[copy(symbol.Symbol, data):])
			return seal.NewSealer(nil, h.Speaker).Seal(symbol.Append(h.Append(nil)), 0, h.Seq)
		}
		return packet
	})
	return func() (n int) {
		r.with(func() { n = count })
		return n
	}
}

func uvarints(values ...uint64) (b []byte) {
	for _, v := range values {
		b = binary.AppendUvarint(b, v)
	}
	return b
}

// The relay never lets a good form of the class through, so the receiver has to ask for the block in another.
func TestABlockWithABadFormIsFetchedInAnother(t *testing.T) {
	t.Parallel()
	const size = 100_000
	data, all := text(1, size), []form.Range{{End: size}}
	otherBytes := new(form.Packer).Pack(nil, make([]byte, size), all, form.Fastest)
	// The zstd frame does not say how long it is, and has 300 runs of 128 KiB.
	bomb := slices.Concat(uvarints(1, 0, size-1), []byte{0x28, 0xb5, 0x2f, 0xfd, 0, 0x38}, bytes.Repeat([]byte{2, 0, 0x10, 'x'}, 299), []byte{3, 0, 0x10, 'x'})
	// The gap before the second range wraps around to -5.
	overlapping := append(uvarints(2, 0, 9, math.MaxUint64-4, 9), data[:20]...)
	for name, c := range map[string]struct {
		class wire.Class
		level uint8
		data  []byte
		plain bool
	}{
		"a block that expands past its end": {wire.Whole, form.Fastest, bomb, true},
		"a block of other bytes":            {wire.Whole, form.Fastest, otherBytes, true},
		"a patch with overlapping ranges":   {wire.Patch, form.None, overlapping, true},
		"a patch of other bytes":            {wire.Patch, form.Fastest, otherBytes, false},
		"a patch that leaves a gap":         {wire.Patch, form.None, append(uvarints(1, 0, 9), data[:10]...), false},
		"a list that is none":               {wire.ChunkList, form.None, []byte("no list"), true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			source, out := version{"data": data}.source(t), t.TempDir()
			if c.class != wire.Whole {
				version{"data": edited(data, size/2)}.in(t, out)
			}
			r := update(t, out)
			net := newRelay(t, 0, r)
			plain := net.replaceForms(c.class, c.level, c.data)
			send(t, source, sender.Options{To: net.address(), Rate: steady / 2})
			got := r.succeeds()
			if wantCopy(t, source, out); got.Reused != 0 || c.plain && plain() < size/symbolSize {
				t.Errorf("%d plain symbols were sent, and %d bytes count as reused", plain(), got.Reused)
			}
			wantAtMost(t, "sent", net.blockBytes(), 5*size)
		})
	}
}

// Each change comes between the match of the block's chunk list and its patch.
func TestAnOldFileThatChangesCostsOnlyTime(t *testing.T) {
	t.Parallel()
	data := noise(1, 200_000)
	for _, old := range []string{"data", "renamed"} {
		for name, change := range map[string]func(t *testing.T, path string){
			"edited with its mtime kept": func(t *testing.T, path string) { rewrite(t, path, func(data []byte) { data[150_000]++ }) },
			"cut short":                  func(t *testing.T, path string) { must(t, os.Truncate(path, 50_000)) },
			"deleted":                    func(t *testing.T, path string) { must(t, os.Remove(path)) },
		} {
			t.Run(old+" "+name, func(t *testing.T) {
				t.Parallel()
				source, out := version{"data": data}.source(t), version{old: edited(data, 5)}.old(t)
				r := update(t, out)
				net := newRelay(t, 0, r)
				patched := net.holdPatches()
				send(t, source, sender.Options{To: net.address(), Rate: steady / 2})
				patched()
				change(t, filepath.Join(out, "tree", old))
				net.setFilter(nil)
				r.succeeds()
				wantCopy(t, source, out)
			})
		}
	}
}

// Nothing can be asked for one way, so the block has to come in the same form again.
func TestACompressedLoopMakesUpForAWrongSymbol(t *testing.T) {
	t.Parallel()
	source, out := textFile(t, 100_000), t.TempDir()
	r := receive(t, receiver.Options{Out: out})
	net := newRelay(t, 0, r)
	net.setFilter(func(h wire.Header, packet []byte) []byte {
		if symbol, ok := symbolIn(h, packet); ok && net.symbols == 20 {
			symbol.Symbol[100]++
			return seal.NewSealer(nil, h.Speaker).Seal(symbol.Append(h.Append(nil)), 0, h.Seq)
		}
		return packet
	})
	send(t, source, sender.Options{To: net.address(), Loop: true, Rate: steady / 8, Settle: -1, Compress: sender.CompressAlways})
	awaitNotice(r, "did not match its digest")
	r.succeeds()
	wantCopy(t, source, out)
}
