package textfile

import (
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

func encodeUTF16(text string, order binary.AppendByteOrder) (raw []byte) {
	for _, unit := range utf16.Encode([]rune(text)) {
		raw = order.AppendUint16(raw, unit)
	}
	return raw
}

func TestEveryWayOfSaving(t *testing.T) {
	for _, want := range []string{"", "a", "# größe 😀\nrate = \"1G\"\n\n", "# 一行很长的中文注释，其中也有一个零字节\nttl = 4\n"} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			for _, mark := range []string{"", "\uFEFF"} {
				text := mark + strings.ReplaceAll(want, "\n", end)
				for _, raw := range [][]byte{[]byte(text), encodeUTF16(text, binary.LittleEndian), encodeUTF16(text, binary.BigEndian)} {
					if got := Decode(raw); got != want {
						t.Errorf("Decode(%q) = %q, want %q", raw, got, want)
					}
				}
			}
		}
	}
}

var oddities = map[string]string{
	"# gr\xf6\xdfe \x80 é\nttl = 4":     "# größe € é\nttl = 4",
	"\uFEFFone\n\uFEFFtwo\n":            "one\ntwo\n",
	"a line of text with one stray\x00": "a line of text with one stray\x00",
	"\xff\xfea\x00\x00\xd8b":            "a\uFFFD",
}

func TestOddities(t *testing.T) {
	for raw, want := range oddities {
		if got := Decode([]byte(raw)); got != want {
			t.Errorf("Decode(%q) = %q, want %q", raw, got, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for raw := range oddities {
		f.Add([]byte(raw))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		if got := Decode(raw); !utf8.ValidString(got) || strings.ContainsAny(got, "\r\uFEFF") {
			t.Errorf("Decode(%q) = %q", raw, got)
		}
	})
}
