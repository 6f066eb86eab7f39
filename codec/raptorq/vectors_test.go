package raptorq

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"
)

// vectorLines returns the lines of a file in testdata, without its comments.
func vectorLines(t *testing.T, name string) (lines []string) {
	t.Helper()
	text, err := os.ReadFile("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(text)) {
		if !strings.HasPrefix(line, "#") {
			lines = append(lines, strings.TrimSpace(line))
		}
	}
	return lines
}

// sourceBytes is the generator that the vector files describe.
func sourceBytes(seed, n int) []byte {
	data, x := make([]byte, n), uint64(seed)
	for i := range data {
		x = x*6364136223846793005 + 1442695040888963407
		data[i] = byte(x >> 56)
	}
	return data
}

func TestBlockVectors(t *testing.T) {
	covered := map[int]bool{}
	var enc *Encoder
	for _, line := range vectorLines(t, "blocks.txt") {
		var k, size int
		var esi uint32
		var want []byte
		if _, err := fmt.Sscanf(line, "%d %d %d %x", &k, &size, &esi, &want); err != nil {
			t.Fatalf("%s: %v", line, err)
		}
		if tooSlow(k) {
			continue
		}
		if enc == nil || enc.k != k || enc.symbolSize != size {
			enc = newEncoder(t, sourceBytes(k, k*size), size)
		}
		if got := enc.AppendSymbol(nil, esi); !bytes.Equal(got, want) {
			t.Fatalf("%s: got %x", line, got)
		}
		covered[enc.kPrime] = true
	}
	if len(covered) != len(blockSizes) && !tooSlow(MaxSourceSymbols) {
		t.Errorf("the vectors cover %d of %d values of K'", len(covered), len(blockSizes))
	}
}

func TestObjectVectors(t *testing.T) {
	for _, line := range vectorLines(t, "objects.txt") {
		var oti, parsed OTI
		var header, want []byte
		_, err := fmt.Sscanf(line, "%d %d %d %d %d %x %x",
			&oti.TransferLength, &oti.SymbolSize, &oti.SourceBlocks, &oti.SubBlocks, &oti.Alignment, &header, &want)
		must(t, err)
		if got, err := oti.MarshalBinary(); err != nil || !bytes.Equal(got, header) {
			t.Errorf("%s: the OTI is %x, %v", line, got, err)
		}
		if err := parsed.UnmarshalBinary(header); err != nil || parsed != oti {
			t.Errorf("%s: parsed %+v, %v", line, parsed, err)
		}

		enc, err := NewObjectEncoder(sourceBytes(int(oti.TransferLength), int(oti.TransferLength)), oti)
		must(t, err)
		id, _, err := ParsePacket(want)
		must(t, err)
		if got, err := enc.AppendPacket(nil, id, 1); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s: got %x, %v", line, got, err)
		}
	}
}
