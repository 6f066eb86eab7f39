package index

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"downpour/internal/base/field"
)

func TestRecordMatchesOnlyItsBlock(t *testing.T) {
	blocks := [][]byte{{0}, {0, 0, 0}, {0, 0, 1}, {1, 0, 0}, {0, 1, 0}, {1, 1, 1}}
	for i, block := range blocks {
		r := NewRecord(7, block)
		if r.Zeros != (i < 2) || r.Zeros != (r.Digest == Digest{}) {
			t.Errorf("%v gives %+v", block, r)
		}
		for j, other := range blocks {
			if r.Matches(other) != (i == j) {
				t.Errorf("the record of %v: Matches(%v) = %v", block, other, i != j)
			}
		}
	}
}

func someRecords(n int) []Record {
	random, offset := rand.New(rand.NewPCG(uint64(n), 1)), int64(1<<40)
	records := make([]Record, n)
	for i := range records {
		r := Record{Offset: offset, Length: []int32{1, BlockSize, 1 + random.Int32N(BlockSize)}[random.IntN(3)], Zeros: random.IntN(4) == 0}
		if !r.Zeros {
			r.Digest = Sum([]byte{byte(i)})
		}
		records[i], offset = r, offset+int64(r.Length)
	}
	return records
}

func TestRecordsRoundTrip(t *testing.T) {
	for n := 1; n <= RecordsPerPage; n++ {
		records := someRecords(n)
		page := AppendRecords(nil, 64, records)
		if first, got, err := ParseRecords(page); err != nil || first != 64 || !slices.Equal(got, records) {
			t.Fatalf("%d records: got %d from block %d, %v", n, len(got), first, err)
		}
		for length := range page {
			if _, got, err := ParseRecords(page[:length]); err == nil && (len(got) == n || !slices.Equal(got, records[:len(got)])) {
				t.Fatalf("%d of %d bytes give %v", length, len(page), got)
			}
		}
	}
}

func TestRecordLimitsAndExtensions(t *testing.T) {
	extended := func(list string) []byte {
		return field.AppendPrefixed([]byte{0, 0, recordZeros | recordExtended}, list)
	}
	for name, c := range map[string]struct {
		page []byte
		want error
	}{
		"no records":          {[]byte{0, 0}, ErrBadRecords},
		"too many":            {AppendRecords(nil, 0, someRecords(RecordsPerPage+1)), ErrBadRecords},
		"the last block":      {AppendRecords(nil, MaxBlocks-1, someRecords(1)), nil},
		"past the last block": {AppendRecords(nil, MaxBlocks-1, someRecords(2)), ErrBadRecords},
		"past the last byte":  {AppendRecords(nil, 0, []Record{{Offset: MaxBytes, Length: 1}}), ErrBadRecords},
		"an empty block":      {binary.AppendUvarint([]byte{0, 0}, BlockSize<<recordFlagBits|recordZeros), ErrBadRecords},
		"ignorable extension": {extended("\x02\x01x"), nil},
		"required extension":  {extended("\x03\x01x"), field.ErrUnsupported},
		"cut extension":       {extended("\x02\x05x"), ErrBadRecords},
	} {
		if _, _, err := ParseRecords(c.page); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func FuzzParseRecords(f *testing.F) {
	f.Add(AppendRecords(nil, 32, someRecords(3)))
	f.Add([]byte("\x00\x00\x03\x03\x02\x01x"))
	f.Fuzz(func(t *testing.T, page []byte) {
		first, records, err := ParseRecords(page)
		if err != nil {
			return
		}
		again, same, err := ParseRecords(AppendRecords(nil, first, records))
		if err != nil || again != first || !slices.Equal(same, records) {
			t.Errorf("%v came back as %v, %v", records, same, err)
		}
	})
}

func TestDigestsCoverEachOfTheirInputs(t *testing.T) {
	a, b := Sum([]byte("a")), Sum([]byte("b"))
	seen := map[Digest]bool{}
	for i, d := range []Digest{
		ListingDigest(nil), ListingDigest([]Digest{a, b}), ListingDigest([]Digest{b, a}),
		NewEnd(a, 1, 1, []Digest{a}).Digest, NewEnd(b, 1, 1, []Digest{a}).Digest, NewEnd(a, 2, 1, []Digest{a}).Digest,
		NewEnd(a, 1, 2, []Digest{a}).Digest, NewEnd(a, 1, 1, []Digest{b}).Digest,
	} {
		if seen[d] {
			t.Errorf("digest %d repeats an earlier one", i)
		}
		seen[d] = true
	}
	if want := Sum(bytes.Join([][]byte{[]byte("downpour listing"), a[:]}, nil)); ListingDigest([]Digest{a}) != want {
		t.Error("the listing's digest has changed its format")
	}
}
