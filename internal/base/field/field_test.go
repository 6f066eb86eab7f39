package field

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"testing"
)

func TestFieldsRoundTripAndRefuseEveryCut(t *testing.T) {
	b := AppendUint(nil, 0x010203, 3)
	b = AppendUint(b, math.MaxUint64, 8)
	b = binary.AppendUvarint(b, 300)
	b = AppendPrefixed(AppendPrefixed(b, "name"), []byte{7})
	if !bytes.HasPrefix(b, []byte{1, 2, 3}) {
		t.Fatalf("% x is not big-endian", b)
	}
	for length := range len(b) + 1 {
		in := NewReader(b[:length])
		same := in.Uint(3) == 0x010203 && in.Uint(8) == math.MaxUint64 && in.Uvarint(300) == 300 &&
			string(in.Prefixed(4)) == "name" && bytes.Equal(in.Prefixed(1), []byte{7})
		if whole := length == len(b); same != whole || (in.Err() == nil) != whole || in.Len() != 0 {
			t.Errorf("%d of %d bytes: same %v, error %v, %d left", length, len(b), same, in.Err(), in.Len())
		}
	}
}

func TestABadFieldEmptiesTheReader(t *testing.T) {
	for name, read := range map[string]func(*Reader){
		"varint past its limit": func(in *Reader) { in.Uvarint(2) },
		"length past its limit": func(in *Reader) { in.Prefixed(2) },
		"varint past 64 bits":   func(in *Reader) { in.Uint(1); in.Uvarint(math.MaxUint64) },
		"negative count":        func(in *Reader) { in.Bytes(-1) },
		"failed by the caller":  (*Reader).Fail,
	} {
		in := NewReader(append(append([]byte{3}, bytes.Repeat([]byte{0xFF}, 10)...), 1, 1))
		read(&in)
		if !errors.Is(in.Err(), ErrMalformed) || in.Uint(1) != 0 || len(in.Rest()) != 0 {
			t.Errorf("%s: the reader goes on, with error %v", name, in.Err())
		}
	}
}

func TestAppendingToAFieldLeavesTheNextAlone(t *testing.T) {
	in := NewReader([]byte{1, 2})
	_ = append(in.Bytes(1), 9)
	if rest := in.Rest(); !bytes.Equal(rest, []byte{2}) {
		t.Errorf("the rest is %v", rest)
	}
}

var extensionLists = []struct {
	list string
	want error
}{
	{"", nil},
	{"\x02\x02ab\x80\x01\x00", nil},
	{"\x02\x00\x03\x01a", ErrUnsupported},
	{"\x02", ErrMalformed},
	{"\x03\x02a", ErrMalformed},
	{"\x80\x80\x80\x80\x10\x00", ErrMalformed},
}

func TestSkipExtensions(t *testing.T) {
	for _, c := range extensionLists {
		if err := SkipExtensions([]byte(c.list)); !errors.Is(err, c.want) {
			t.Errorf("%q: got %v, want %v", c.list, err, c.want)
		}
	}
}

func FuzzSkipExtensions(f *testing.F) {
	for _, c := range extensionLists {
		f.Add([]byte(c.list))
	}
	f.Fuzz(func(t *testing.T, list []byte) {
		if SkipExtensions(list) != nil {
			return
		}
		if err := SkipExtensions(append(bytes.Clone(list), 1, 0)); !errors.Is(err, ErrUnsupported) {
			t.Errorf("a required extension after %q gives %v", list, err)
		}
	})
}

// FuzzReader takes each byte of script as a read, and checks that none gains or loses input.
func FuzzReader(f *testing.F) {
	f.Add([]byte{4, 9, 14}, []byte("a\x01\x02bc"))
	f.Add([]byte{2, 255}, []byte{0x80})
	f.Fuzz(func(t *testing.T, script, data []byte) {
		in := NewReader(data)
		for _, step := range script {
			n, before := int(step>>2), in.Len()
			var got int
			switch step & 3 {
			case 0:
				got = len(in.Bytes(n))
			case 1:
				got = int(in.Uvarint(uint64(n)))
			case 2:
				got = len(in.Prefixed(n))
			default:
				in.Uint(n)
			}
			if got > n || in.Len() > before || in.Err() != nil && got+in.Len() > 0 {
				t.Fatalf("step %d gave %d, and left %d of %d bytes", step, got, in.Len(), before)
			}
		}
		if !bytes.HasSuffix(data, in.Rest()) {
			t.Error("the rest is not the end of the input")
		}
	})
}
