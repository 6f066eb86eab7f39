package form

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

func all(data []byte) []Range { return []Range{{0, len(data)}} }

func someRanges(random *rand.Rand, length int) (ranges []Range) {
	step := 1 + length>>random.IntN(6)
	for at := random.IntN(length); at < length; {
		end := min(at+1+random.IntN(step), length)
		ranges, at = append(ranges, Range{at, end}), end+1+random.IntN(step)
	}
	return ranges
}

func TestAFormChangesExactlyItsRanges(t *testing.T) {
	random, source := rand.New(rand.NewPCG(1, 1)), slices.Concat(text(1, 20*kib), make([]byte, 5*kib), noise(1, 8*kib))
	var p Packer
	var u Unpacker
	for level := range Levels {
		for range 50 {
			data := source[random.IntN(len(source)):]
			data = data[:min(len(data), 1+random.IntN(1<<random.IntN(16)))]
			ranges := someRanges(random, len(data))
			packed := p.Pack([]byte("kept"), data, ranges, level)[len("kept"):]

			got := bytes.Repeat([]byte{0xAA}, len(data)+64) // what lies behind the block must stay too
			want := bytes.Clone(got)
			for _, r := range ranges {
				copy(want[r.Start:r.End], data[r.Start:])
			}
			written, err := u.Unpack(got[:len(data)], Name(wire.Patch, level, packed), packed)
			if err != nil || !slices.Equal(written, ranges) || !bytes.Equal(got, want) {
				t.Fatalf("level %d: the ranges %v of %d bytes came back as %v, %v", level, ranges, len(data), written, err)
			}
		}
	}
}

// A receiver's symbols add up with those of a restarted sender only if that makes the same form.
func TestAFormDoesNotDependOnWhatWasPackedBefore(t *testing.T) {
	data := slices.Concat(text(1, 70*kib), text(1, 70*kib), text(2, 10*kib))
	for level := Fastest; level < Levels; level++ {
		var p Packer
		want := p.Pack(nil, data, all(data), level)
		p.Pack(nil, data, []Range{{5, 90 * kib}, {100 * kib, 140 * kib}}, level)
		if got := p.Pack(nil, data, all(data), level); !bytes.Equal(got, want) {
			t.Errorf("level %d made %d bytes, and then %d others", level, len(want), len(got))
		}
	}
}

func TestTheLargestFormsFit(t *testing.T) {
	data := noise(1, index.BlockSize)
	var most []Range
	for i, step := 0, len(data)/maxRanges; i < maxRanges; i++ {
		most = append(most, Range{i*step + 1, (i + 1) * step})
	}
	for _, level := range []uint8{None, Fastest} {
		for _, ranges := range [][]Range{all(data), most} {
			packed := new(Packer).Pack(nil, data, ranges, level)
			_, err := new(Unpacker).Unpack(make([]byte, len(data)), Name(wire.Patch, level, packed), packed)
			if err != nil || len(packed) > wire.MaxFormLength {
				t.Errorf("%d ranges at level %d take %d bytes: %v", len(ranges), level, len(packed), err)
			}
		}
	}
}

func TestZerosCostAlmostNothing(t *testing.T) {
	const island = 4 * kib
	data := make([]byte, index.BlockSize)
	for i, at := range []int{0, 300_001, len(data) - island} {
		copy(data[at:], noise(byte(i), island))
	}
	for level := Fastest; level < Levels; level++ {
		if got := len(new(Packer).Pack(nil, data, all(data), level)); got > 3*island+kib {
			t.Errorf("at level %d, %d bytes among zeros take %d", level, 3*island, got)
		}
	}
}

// rawRanges encodes pairs of a gap and a length, which need not make sense.
func rawRanges(pairs ...uint64) []byte {
	b := binary.AppendUvarint(nil, uint64(len(pairs)/2))
	for i := 0; i < len(pairs); i += 2 {
		b = binary.AppendUvarint(binary.AppendUvarint(b, pairs[i]), pairs[i+1]-1)
	}
	return b
}

const zstdMagic = "\x28\xb5\x2f\xfd"

// windowHeader starts a zstd frame that does not say how long it is, and has a window of 1<<bits bytes.
func windowHeader(bits byte) []byte { return append([]byte(zstdMagic), 0, (bits-10)<<3) }

// zeroBlocks ends a zstd frame with blocks of four bytes, each of which expands to length zeros.
func zeroBlocks(count, length int) (b []byte) {
	const runOfOneByte, last = 1 << 1, 1
	for i := range count {
		header := uint32(length<<3 | runOfOneByte)
		if i == count-1 {
			header |= last
		}
		b = binary.LittleEndian.AppendUint32(b, header)
	}
	return b
}

func TestBadFormsAreRefusedInBoundedMemory(t *testing.T) {
	const length, most = 1000, 128 * kib // most is what one zstd block expands to
	frame := func(n int) []byte { return slices.Concat(windowHeader(20), zeroBlocks(1, n)) }
	bomb := slices.Concat(windowHeader(20), zeroBlocks(index.BlockSize/4, most)) // 32 GiB
	claimsATerabyte := binary.LittleEndian.AppendUint64(append([]byte(zstdMagic), 0xC0, 10<<3), 1<<40)
	whole, two := rawRanges(0, length), rawRanges(0, 400, 100, 500)
	patch, raw := wire.Form{Class: wire.Patch, Level: Fastest}, wire.Form{Class: wire.Patch}

	var u Unpacker
	data := make([]byte, length)
	for _, good := range [][]byte{slices.Concat(whole, frame(length)), slices.Concat(two, frame(900))} {
		if _, err := u.Unpack(data, patch, good); err != nil {
			t.Fatalf("the form %x, from which the bad ones differ, gave %v", good, err)
		}
	}
	for name, c := range map[string]struct {
		name         wire.Form
		ranges, rest []byte
	}{
		"nothing":                         {raw, nil, nil},
		"no range":                        {patch, rawRanges(), frame(0)},
		"a range past the block":          {raw, rawRanges(1, length), data},
		"a later range past the block":    {patch, rawRanges(0, 500, 1, 500), frame(length)},
		"a gap that wraps to an overlap":  {raw, rawRanges(0, 500, 1<<64-100, 500), data},
		"a length that wraps":             {raw, rawRanges(0, 500, 0, 1<<64-99), data[:401]},
		"too many ranges":                 {raw, rawRanges(slices.Repeat([]uint64{0, 1}, maxRanges+1)...), data[:maxRanges+1]},
		"too few bytes":                   {raw, two, data[:899]},
		"too many bytes":                  {raw, two, data[:901]},
		"a whole block with a gap":        {wire.Form{Class: wire.Whole, Level: Fastest}, two, frame(900)},
		"no zstd":                         {patch, whole, noise(1, length)},
		"no frame":                        {patch, whole, nil},
		"expands too little":              {patch, whole, frame(length - 1)},
		"expands past its block":          {patch, whole, frame(length + 1)},
		"expands past its ranges":         {patch, two, frame(901)},
		"a second frame":                  {patch, whole, slices.Concat(frame(length), frame(1))},
		"bytes after the frame":           {patch, whole, append(frame(length), "other"...)},
		"a bomb":                          {patch, whole, bomb},
		"a bomb in several ranges":        {patch, two, bomb},
		"a bomb of many frames":           {patch, whole, bytes.Repeat(frame(length), 100_000)},
		"a huge window":                   {patch, whole, slices.Concat(windowHeader(28), zeroBlocks(1, length))},
		"a frame that claims a huge size": {patch, whole, slices.Concat(claimsATerabyte, zeroBlocks(1, length))},
	} {
		var err error
		packed := slices.Concat(c.ranges, c.rest)
		if took := allocated(func() { _, err = u.Unpack(data, c.name, packed) }); !errors.Is(err, ErrMalformed) || took > index.BlockSize {
			t.Errorf("%s: got %v, and took %d bytes", name, err, took)
		}
	}
}

func TestAFormThatIsCutShortIsRefused(t *testing.T) {
	data := text(1, 600)
	var u Unpacker
	for _, level := range []uint8{None, Default} {
		for _, ranges := range [][]Range{all(data), {{1, 200}, {400, 599}}} {
			packed := new(Packer).Pack(nil, data, ranges, level)
			for n := range len(packed) {
				if _, err := u.Unpack(make([]byte, len(data)), Name(wire.Patch, level, packed), packed[:n]); err == nil {
					t.Errorf("level %d: cut to %d of %d bytes, it unpacked", level, n, len(packed))
				}
			}
		}
	}
}

// The hash is XXH64, whose value for "a" is 0xD24EC4F1A98C6E5B.
func TestAFormIsNamedByItsBytes(t *testing.T) {
	if got, want := Name(wire.Patch, Better, []byte("a")), (wire.Form{Hash: 0xF1A98C6E5B, Length: 1, Class: wire.Patch, Level: Better}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestLooksRandom(t *testing.T) {
	for seed := range byte(200) {
		if !LooksRandom(noise(seed, probeWindows*probeWindow)) {
			t.Errorf("the noise of seed %d does not look random", seed)
		}
	}
	random := noise(1, index.BlockSize)
	const part = index.BlockSize / 16
	for name, data := range map[string][]byte{
		"text":                text(1, 10*kib),
		"zeros at the end":    slices.Concat(random[part:], make([]byte, probeWindow)),
		"text in the middle":  slices.Concat(random[:7*part], text(1, part), random[8*part:]),
		"too short to sample": random[:probeWindow-1],
	} {
		if LooksRandom(data) {
			t.Errorf("%s looks random", name)
		}
	}
}

// Whatever unpacks has ranges that are in order and within the block, and changes no other byte.
func FuzzUnpack(f *testing.F) {
	data := text(1, 2*kib)
	for _, level := range []uint8{None, Fastest} {
		f.Add(new(Packer).Pack(nil, data, all(data), level), level)
		f.Add(new(Packer).Pack(nil, data, []Range{{3, 200}, {900, 2000}}, level), level)
	}
	f.Add(slices.Concat(rawRanges(5, 100), windowHeader(10), zeroBlocks(2, 50)), Default)
	var u Unpacker
	f.Fuzz(func(t *testing.T, packed []byte, level uint8) {
		got := slices.Concat(data, data)
		ranges, err := u.Unpack(got[:len(data)], wire.Form{Class: wire.Patch, Level: level}, packed)
		if !bytes.Equal(got[len(data):], data) {
			t.Fatal("it wrote past the block")
		} else if err != nil {
			return
		}
		at := 0
		for _, r := range append(ranges, Range{len(data), len(data) + 1}) {
			if r.Start < at || r.End <= r.Start || !bytes.Equal(got[at:r.Start], data[at:r.Start]) {
				t.Fatalf("the ranges are %v", ranges)
			}
			at = r.End
		}
	})
}
