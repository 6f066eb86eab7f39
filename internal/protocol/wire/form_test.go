package wire

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"downpour/internal/base/field"
	"downpour/internal/protocol/index"
)

func testFormSymbol() Block {
	return Block{Number: 70_000, ID: 0xABCDEF, Symbol: []byte("symbol.."), Form: Form{Class: Patch, Level: 2, Length: 0x012345, Hash: 0xF1F2F3F4F5}}
}

func formsAnnouncement() Announcement {
	a := testAnnouncement()
	a.Acks, a.Forms, a.Link = nil, true, 940e6
	return a
}

func compressedOffer() SignedOffer {
	o := testOffer()
	o.OneWay, o.Compressed = true, true
	return o.Sign(testSigner, testRun)
}

func maskOf(length int, parts ...int) Mask {
	return NewMask(length, func(part int) bool { return slices.Contains(parts, part) })
}

// updatingReport has every extension for forms, and a mask in each encoding.
func updatingReport() Report {
	return Report{
		Joining: true, Hello: Hello{ID: 1, MTU: 1500, Forms: true},
		Blocks: []Need{{First: 7, End: 8, Symbols: 12, Form: 0x02F4F5}, {First: 8, End: 9, Symbols: 3}, {First: 40, End: 50}},
		Plain:  []Need{{First: 8, End: 9}}, Reused: 1 << 33, Updating: true,
		Update: Update{
			Undecided: 20, Lists: []Need{{First: 20, End: 21, Symbols: 1}, {First: 21, End: 30}},
			Patches: []Need{
				{First: 10, End: 11, Missing: maskOf(340, 5, 6, 7, 339)},
				{First: 12, End: 13, Symbols: 2, Form: 0x03ABCD, Missing: maskOf(11, 0, 2, 10)},
			},
		},
	}
}

func TestFormPacketRoundTrip(t *testing.T) {
	want, buf := testFormSymbol(), make([]byte, 0, 100)
	var got Block
	if allocations := testing.AllocsPerRun(100, func() { got, _ = ParseForm(want.Append(buf)) }); allocations != 0 || !reflect.DeepEqual(got, want) {
		t.Errorf("%v allocations, and %+v", allocations, got)
	}
	body := want.Append(nil)
	for n := range len(body) - len(want.Symbol) + 1 {
		if _, err := ParseForm(body[:n]); err == nil {
			t.Errorf("cut to %d of %d bytes, it parsed", n, len(body))
		}
	}
}

func TestFormsPastTheLimitsAreRefused(t *testing.T) {
	for form, want := range map[Form]bool{
		{Class: Whole, Level: MaxLevel, Length: MaxFormLength}: true,
		{Class: Patch, Length: 1}:                              true,
		{Class: ChunkList, Length: 7}:                          true,
		{Class: Whole, Level: 1, Length: MaxFormLength + 1}:    false,
		{Class: Whole, Length: 1}:                              false,
		{Class: Patch, Level: 1}:                               false,
		{Class: ChunkList, Level: 1, Length: 7}:                false,
		{Class: Classes, Level: 1, Length: 7}:                  false,
	} {
		if got, err := ParseForm(Block{Form: form, Symbol: []byte{1}}.Append(nil)); (err == nil) != want || want && got.Form != form {
			t.Errorf("%+v gave %+v, %v", form, got.Form, err)
		}
	}
}

func TestFormPacketsAreNoLargerThanBlockPackets(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 10_000 {
		runSize := MinSymbolSize + 8*random.IntN((MaxSymbolSize-MinSymbolSize)/8+1)
		f := Form{Class: Class(random.IntN(int(Classes))), Level: 1, Length: 1 + random.Int32N(1<<random.IntN(21))}
		size, symbols := f.SymbolSize(runSize), f.Symbols(index.BlockSize, runSize)
		if body := len(Block{Form: f}.Append(nil)) + size; body != f.BodySize(runSize) || body > BlockHeaderSize+runSize || symbols != Symbols(int(f.Length), size) {
			t.Fatalf("%+v has %d bodies of %d with plain symbols of %d", f, symbols, body, runSize)
		}
	}
}

func TestOnlyWholeBlocksArePadded(t *testing.T) {
	const runSize = 8944
	for class, want := range map[Class]int{Whole: runSize - 8, Patch: 2000, ChunkList: 2000} {
		if got := (Form{Class: class, Length: 2000}).SymbolSize(runSize); got != want {
			t.Errorf("a form of class %d and 2000 bytes has symbols of %d, want %d", class, got, want)
		}
	}
}

func TestATagTellsAFormFromPlain(t *testing.T) {
	for _, f := range []Form{{Level: 1, Length: 1}, {Level: MaxLevel, Length: 1, Hash: 1<<40 - 1}} {
		if tag := f.Tag(); tag == Plain.Tag() || tag.Level() != f.Level || tag >= 1<<(8*tagSize) {
			t.Errorf("%+v has the tag %x", f, tag)
		}
	}
}

func randomMask(random *rand.Rand, length int) Mask {
	missing, change := false, 1<<random.IntN(10)
	return NewMask(length, func(int) bool {
		missing = missing != (random.IntN(change) == 0)
		return missing
	})
}

func TestMasks(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 1000 {
		length := random.IntN(1<<random.IntN(11) + 1)
		a, b := randomMask(random, length), randomMask(random, random.IntN(length+1))
		encoded := a.append(nil)
		if in := field.NewReader(encoded); readMask(&in) != a || in.Err() != nil || in.Len() > 0 || len(encoded) > 3+(length+7)/8 {
			t.Fatalf("%x is not %+v, or is longer than its bitmap", encoded, a)
		}
		for n := range len(encoded) {
			in := field.NewReader(encoded[:n])
			if readMask(&in); in.Err() == nil {
				t.Fatalf("%x parsed when cut to %d bytes", encoded, n)
			}
		}
		count := 0
		for first, end := range a.Runs() {
			if count += end - first; !a.Has(first) || a.Has(end) || first > 0 && a.Has(first-1) {
				t.Fatalf("[%d, %d) is no run of %+v", first, end, a)
			}
		}
		union := a.Union(b)
		if count != a.Count() || union != b.Union(a) || !union.Covers(a) || !union.Covers(b) || a.Covers(b) != (union == a) {
			t.Fatalf("%+v has %d parts in runs, and with %+v makes %+v", a, count, b, union)
		}
	}
}

func TestBadMasksAreRefused(t *testing.T) {
	for name, encoded := range map[string][]byte{
		"too long":                 append(appendUvarints(nil, MaxMaskLen+8, 0), make([]byte, MaxMaskLen/8+1)...),
		"a bit past its end":       {3, 0, 0b1001},
		"a run past its end":       {10, 1, 8, 2},
		"a later run past its end": {10, 2, 0, 8, 1, 0},
	} {
		in := field.NewReader(encoded)
		if readMask(&in); in.Err() == nil {
			t.Errorf("%s: it parsed", name)
		}
	}
}

func TestUpdatingReportRoundTrip(t *testing.T) {
	want := updatingReport()
	var got Report
	if err := got.Parse(want.Append(nil)); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, %v", got, err)
	}
	plain := testReport()
	if err := got.Parse(plain.Append(nil)); err != nil || !bytes.Equal(got.Append(nil), plain.Append(nil)) || len(got.Update.Patches) > 0 {
		t.Errorf("the next report was read as %+v, %v", got, err)
	}
}

// The release reads a report up to its extensions, and skips those whose types are even.
func TestAReportsExtensionsAreIgnorableAndNoneMayBeCut(t *testing.T) {
	r := updatingReport()
	bare := Report{Joining: true, Hello: Hello{ID: r.Hello.ID, MTU: r.Hello.MTU}, Blocks: slices.Clone(r.Blocks)}
	bare.Blocks[0].Form = 0
	start := bare.Append(nil)
	extensions, found := bytes.CutPrefix(r.Append(nil), start)
	var kinds []uint32
	err := field.ReadExtensions(extensions, func(kind uint32, value []byte) bool {
		kinds = append(kinds, kind)
		for n := range len(value) {
			if new(Report).Parse(field.AppendExtension(bytes.Clone(start), kind, value[:n])) == nil {
				t.Errorf("extension %d parsed when cut to %d of %d bytes", kind, n, len(value))
			}
		}
		return false
	})
	if !found || err != nil || !slices.Equal(kinds, []uint32{4, 6, 8, 10, 12}) {
		t.Errorf("the extensions are %v: %v", kinds, err)
	}
}

func TestBadPatchNeedsAreRefused(t *testing.T) {
	for name, need := range map[string]Need{
		"for two blocks": {First: 1, End: 3, Missing: maskOf(5, 1)},
		"for nothing":    {First: 1, End: 2, Missing: maskOf(5)},
		"past the limit": {First: index.MaxBlocks, End: index.MaxBlocks + 1, Missing: maskOf(5, 1)},
	} {
		if r := (Report{Updating: true, Update: Update{Patches: []Need{need}}}); r.Parse(r.Append(nil)) == nil {
			t.Errorf("a patch %s parsed", name)
		}
	}
}

func TestFormsAnnouncementRoundTrip(t *testing.T) {
	want := formsAnnouncement()
	body := want.Append(nil)
	var got Announcement
	if err := got.Parse(body); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, %v", got, err)
	}
	want.Forms = false
	bare := want.Append(nil)
	if err := got.Parse(bare); err != nil || got.Forms || got.Link != 0 || field.SkipExtensions(body[len(bare):]) != nil {
		t.Errorf("without the extension, which must be ignorable, got %+v, %v", got.Status, err)
	}
	for n := len(bare) + 1; n < len(body); n++ {
		if got.Parse(body[:n]) == nil {
			t.Errorf("cut to %d of %d bytes, it parsed", n, len(body))
		}
	}
	for _, link := range [][]byte{nil, {0x80}, binary.AppendUvarint(nil, maxLink/1000+1)} {
		if got.Parse(field.AppendExtension(bytes.Clone(bare), extensionForms, link)) == nil {
			t.Errorf("the rate %x parsed as %v", link, got.Link)
		}
	}
}

func TestACompressedOfferHasARequiredExtension(t *testing.T) {
	signed := compressedOffer()
	o, err := signed.Parse()
	if err != nil || !o.Compressed {
		t.Fatalf("got %+v, %v", o, err)
	}
	plain := o
	plain.Compressed = false
	extensions := signed.Encoded[len(plain.Sign(testSigner, testRun).Encoded):]
	if field.SkipExtensions(extensions) == nil || o.Continues(&plain) {
		t.Error("a receiver could take it for a plain offer")
	}
}

func FuzzMask(f *testing.F) {
	for _, m := range []Mask{{}, maskOf(11, 0, 2, 10), maskOf(MaxMaskLen, 5, 6, MaxMaskLen-1)} {
		f.Add(m.append(nil))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		in := field.NewReader(data)
		m := readMask(&in)
		if in.Err() != nil {
			return
		}
		again := field.NewReader(m.append(nil))
		if m.Len() > MaxMaskLen || m != NewMask(m.Len(), m.Has) || readMask(&again) != m || again.Err() != nil || again.Len() > 0 {
			t.Errorf("%x was read as %+v", data, m)
		}
	})
}
