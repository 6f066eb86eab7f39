package index

import (
	"bytes"
	"encoding/binary"
	"errors"

	"downpour/internal/base/field"
)

// RecordsPerPage is how many blocks a record page of a file transfer describes. Both sides hold a
// block until its page is complete, so the number is small enough for those blocks to stay in the
// CPU's cache.
const RecordsPerPage = 8

// RecordSize is the length of a record's fields before they are coded.
const RecordSize = 32 + 8 + 4 + 1

// A Record describes one block.
type Record struct {
	Digest Digest // of the block's bytes; all zero if Zeros
	Offset int64  // in the content
	Length int32
	Zeros  bool // the block is all zeros, and is not sent
}

// NewRecord describes data, which lies at offset in the content.
func NewRecord(offset int64, data []byte) Record {
	r := Record{Offset: offset, Length: int32(len(data)), Zeros: allZeros(data)}
	if !r.Zeros {
		r.Digest = Sum(data)
	}
	return r
}

// Matches reports whether data is the block that r describes.
func (r Record) Matches(data []byte) bool { return r == NewRecord(r.Offset, data) }

func allZeros(data []byte) bool {
	return len(data) == 0 || data[0] == 0 && bytes.Equal(data[1:], data[:len(data)-1])
}

// The low bits of a record's first number.
const (
	recordZeros    = 1 << iota // no digest follows
	recordExtended             // an extension list follows
	recordFlagBits = iota
)

// ErrBadRecords is returned for a record page that breaks the format.
var ErrBadRecords = errors.New("a page of block records is malformed")

// AppendRecords appends the page for records, which are consecutive blocks from first.
func AppendRecords(b []byte, first uint32, records []Record) []byte {
	b = binary.AppendUvarint(b, uint64(first))
	b = binary.AppendUvarint(b, uint64(records[0].Offset))
	for _, r := range records {
		short := uint64(BlockSize-r.Length) << recordFlagBits
		if r.Zeros {
			b = binary.AppendUvarint(b, short|recordZeros)
		} else {
			b = append(binary.AppendUvarint(b, short), r.Digest[:]...)
		}
	}
	return b
}

// ParseRecords reads a record page.
func ParseRecords(page []byte) (first uint32, records []Record, err error) {
	in := field.NewReader(page)
	first = uint32(in.Uvarint(MaxBlocks - 1))
	offset := int64(in.Uvarint(MaxBytes))
	for in.Len() > 0 && len(records) < RecordsPerPage {
		head := in.Uvarint(BlockSize<<recordFlagBits - 1)
		r := Record{Offset: offset, Length: BlockSize - int32(head>>recordFlagBits), Zeros: head&recordZeros != 0}
		if !r.Zeros {
			copy(r.Digest[:], in.Bytes(len(r.Digest)))
		}
		if head&recordExtended != 0 {
			if err := field.SkipExtensions(in.Prefixed(MaxPageSize)); errors.Is(err, field.ErrUnsupported) {
				return 0, nil, err
			} else if err != nil {
				in.Fail()
			}
		}
		offset += int64(r.Length)
		records = append(records, r)
	}
	if in.Err() != nil || in.Len() > 0 || len(records) == 0 || offset > MaxBytes || int(first)+len(records) > MaxBlocks {
		return 0, nil, ErrBadRecords
	}
	return first, records, nil
}
