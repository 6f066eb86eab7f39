// Package textfile reads text the way editors and shells save it.
package textfile

import (
	"bytes"
	"encoding/binary"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// A byte-order mark can stand anywhere once files have been concatenated.
var tidy = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\uFEFF", "")

// Decode returns raw as valid UTF-8 with \n line ends and no byte-order marks.
// It recognises UTF-16 in either order, with or without a mark. Anything else
// is UTF-8, in which stray bytes are read as Windows-1252.
func Decode(raw []byte) string {
	if order := utf16Order(raw); order != nil {
		return tidy.Replace(fromUTF16(raw, order))
	}
	return tidy.Replace(fromUTF8(raw))
}

// utf16Order returns nil unless raw is UTF-16. Without a mark the sign is the
// zero half of each ASCII character: other text has no zero bytes at all.
func utf16Order(raw []byte) binary.ByteOrder {
	switch {
	case bytes.HasPrefix(raw, []byte{0xFF, 0xFE}):
		return binary.LittleEndian
	case bytes.HasPrefix(raw, []byte{0xFE, 0xFF}):
		return binary.BigEndian
	}
	var ascii [2]int // by the position of the zero half
	for i := 0; i+1 < len(raw); i += 2 {
		switch first, second := raw[i], raw[i+1]; {
		case first == 0 && second != 0:
			ascii[0]++
		case first != 0 && second == 0:
			ascii[1]++
		}
	}
	// It is UTF-16 if more than one character in eight has a zero half. That is few enough for a file
	// with long comments in other scripts, and too many for UTF-8 with a stray zero.
	enough := len(raw) / 2 / 8
	switch {
	case ascii[1] > max(ascii[0], enough):
		return binary.LittleEndian
	case ascii[0] > max(ascii[1], enough):
		return binary.BigEndian
	}
	return nil
}

func fromUTF16(raw []byte, order binary.ByteOrder) string {
	units := make([]uint16, len(raw)/2)
	for i := range units {
		units[i] = order.Uint16(raw[2*i:])
	}
	return string(utf16.Decode(units))
}

func fromUTF8(raw []byte) string {
	var text strings.Builder
	text.Grow(len(raw))
	for len(raw) > 0 {
		r, size := utf8.DecodeRune(raw)
		if r == utf8.RuneError && size == 1 {
			r = charmap.Windows1252.DecodeByte(raw[0])
		}
		text.WriteRune(r)
		raw = raw[size:]
	}
	return text.String()
}
