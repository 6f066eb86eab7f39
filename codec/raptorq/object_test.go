package raptorq

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"testing"
)

func newObjectCodec(t *testing.T, object []byte, oti OTI) (*ObjectEncoder, *ObjectDecoder) {
	t.Helper()
	enc, err := NewObjectEncoder(object, oti)
	must(t, err)
	dec, err := NewObjectDecoder(oti)
	must(t, err)
	return enc, dec
}

func TestObjectRoundTrip(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for trial := range 300 {
		align, units := 1+rng.IntN(8), 1+rng.IntN(12)
		object := sourceBytes(trial, rng.IntN(1+trial*trial/16))
		oti := OTI{int64(len(object)), uint16(align * units), uint8(1 + rng.IntN(5)), uint16(1 + rng.IntN(units)), uint8(align)}
		enc, dec := newObjectCodec(t, object, oti)
		for block := range uint8(oti.filledBlocks()) {
			if _, err := dec.Decode(); !errors.Is(err, ErrNeedMore) {
				t.Fatalf("%+v, before block %d: %v", oti, block, err)
			}
			sendBlock(t, rng, enc, dec, block)
		}
		wantBlock(t, dec, object)
		wantBlock(t, dec, object)
	}
}

// sendBlock sends packets of one to three symbols, without padding, and loses a third.
func sendBlock(t *testing.T, rng *rand.Rand, enc *ObjectEncoder, dec *ObjectDecoder, block uint8) {
	t.Helper()
	k := enc.oti.SourceSymbols(block)
	for esi, received, count := 0, 0, 0; received < k+2; esi += count {
		if count = 1 + rng.IntN(3); esi < k {
			count = min(count, k-esi)
		}
		if rng.IntN(3) == 0 {
			continue
		}
		packet, err := enc.AppendPacket(nil, PayloadID{block, uint32(esi)}, count)
		must(t, err)
		padding := int(enc.oti.SymbolSize) - enc.oti.layout(int(block)).unpaddedSize(uint32(esi+count-1))
		must(t, dec.Add(packet[:len(packet)-padding]))
		received += count
	}
}

func TestBadPacketsAreRefused(t *testing.T) {
	object := []byte("abcdefghij")
	oti := OTI{10, 4, 2, 1, 1} // "abcd", "efgh" and then "ij"
	enc, dec := newObjectCodec(t, object, oti)
	for _, packet := range []string{
		"", "\x00\x00\x00\x00", "\x02\x00\x00\x00????", "\x00\x00\x00\x00??", "\x00\x00\x00\x00??????",
		"\x01\x00\x00\x00?", "\x01\x00\x00\x01??", "\x00\xff\xff\xff????????",
	} {
		if dec.Add([]byte(packet)) == nil {
			t.Errorf("Add accepts %q", packet)
		}
	}
	must(t, dec.Add([]byte("\x00\x00\x00\x00abcdefgh")))
	must(t, dec.Add([]byte("\x01\x00\x00\x00ij")))
	wantBlock(t, dec, object)

	for id, count := range map[PayloadID]int{
		{2, 0}: 1, {0, 0}: 0, {0, 1}: 2, {0, MaxESI}: 2, {0, MaxESI + 1}: 1, {0, 5}: math.MaxInt,
	} {
		if _, err := enc.AppendPacket(nil, id, count); err == nil {
			t.Errorf("AppendPacket accepts %d symbols from %+v", count, id)
		}
	}
	if _, err := NewObjectEncoder(object[1:], oti); err == nil {
		t.Error("NewObjectEncoder accepts an object of the wrong length")
	}
}

func TestOTILimits(t *testing.T) {
	largest := OTI{942_574_504_275, 65535, 255, 1, 1}
	if largest.TransferLength != MaxTransferLength || largest.SourceSymbols(254) != MaxSourceSymbols {
		t.Errorf("the largest object's last block has %d symbols", largest.SourceSymbols(254))
	}
	for _, oti := range []OTI{
		{MaxTransferLength + 1, 65535, 255, 1, 1}, {-1, 8, 1, 1, 1}, {MaxSourceSymbols + 1, 1, 1, 1, 1},
		{1, 0, 1, 1, 1}, {1, 8, 0, 1, 1}, {1, 8, 1, 0, 1}, {1, 8, 1, 1, 0}, {1, 8, 1, 1, 3}, {1, 8, 1, 3, 4},
	} {
		_, marshalErr := oti.MarshalBinary()
		if _, err := NewObjectDecoder(oti); err == nil || marshalErr == nil {
			t.Errorf("%+v is accepted", oti)
		}
	}
}

func TestDeriveOTI(t *testing.T) {
	for _, c := range []struct {
		memory int64
		want   OTI
	}{
		{1 << 20, OTI{0, 1280, 1, 1, 4}},
		{1 << 20, OTI{1_000_000, 1280, 1, 1, 4}},
		{1 << 20, OTI{10_000_000, 1280, 1, 10, 4}},  // 7,813 symbols; a ninth of one leaves room for 7,281
		{1 << 20, OTI{100_000_000, 1280, 3, 36, 4}}, // 26,042 symbols a block; at 40 bytes each, the largest K' is 26,022
		{1 << 40, OTI{MaxTransferLength, 65535, 255, 1, 1}},
	} {
		given := OTI{TransferLength: c.want.TransferLength, SymbolSize: c.want.SymbolSize, Alignment: c.want.Alignment}
		if got, err := DeriveOTI(given, c.memory, 32); err != nil || got != c.want {
			t.Errorf("got %+v, %v, want %+v", got, err, c.want)
		}
	}
	for _, memory := range []int64{-1, 0, 319, 1000} {
		if got, err := DeriveOTI(OTI{TransferLength: 1 << 30, SymbolSize: 1280, Alignment: 4}, memory, 32); err == nil {
			t.Errorf("with %d bytes of memory: got %+v", memory, got)
		}
	}
}

// FuzzObjectDecoder parses an OTI, then packets that each follow a byte of length.
func FuzzObjectDecoder(f *testing.F) {
	const largestObject = 1 << 16
	f.Add([]byte{0, 0, 0, 0, 3, 0, 0, 4, 1, 0, 2, 2}, []byte("\x08\x00\x00\x00\x09abcd\x07\x00\x00\x00\x00abc"))
	f.Add([]byte{0, 0, 0, 0, 9, 0, 0, 2, 7, 0, 1, 1}, []byte("\x08\x01\xff\xff\xffabcd"))
	f.Fuzz(func(t *testing.T, header, packets []byte) {
		var oti OTI
		if oti.UnmarshalBinary(header) != nil {
			return
		}
		again, err := oti.MarshalBinary()
		must(t, err)
		if again[5] = header[5]; !bytes.Equal(again, header) { // byte 5 is reserved
			t.Fatalf("%x came back as %x", header, again)
		}
		if oti.TransferLength > largestObject {
			return
		}
		dec, err := NewObjectDecoder(oti)
		must(t, err)
		for len(packets) > 0 {
			end := min(1+int(packets[0]), len(packets))
			_ = dec.Add(packets[1:end]) // either outcome is fine
			packets = packets[end:]
			if object, err := dec.Decode(); err == nil && int64(len(object)) != oti.TransferLength {
				t.Fatalf("decoded %d bytes for %+v", len(object), oti)
			}
		}
	})
}
