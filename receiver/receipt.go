package receiver

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"time"

	"downpour/internal/base/field"
	"downpour/store"
)

// A Receipt is the record, kept on disk, that a transfer was published. It lets a
// program act once on each transfer, even if it is killed in between.
//
// With Options.Receipts, Subscribe emits one after the Finished of each transfer
// that is not a Repeat. At its start it emits those that earlier processes left,
// oldest first, if they had the same Options.Listen and Options.Only. A receipt
// comes again at every such start until Done is called.
//
// Its methods use the disk, and any goroutine may call them. They go on working
// after Subscribe has returned, until another subscriber takes the receipt over;
// then they fail with fs.ErrNotExist. For a damaged receipt, Summary and Changed
// return what survives, and an error that is store.ErrDamaged.
type Receipt struct{ stored *store.Receipt }

func newReceipt(stored *store.Receipt) Receipt { return Receipt{stored} }

// Summary returns the account of the transfer.
func (r Receipt) Summary() (Summary, error) {
	facts, err := r.stored.Facts()
	summary, parseErr := parseFacts(facts)
	return summary, cmp.Or(err, parseErr)
}

// Changed returns the files, links and folders that the transfer created or replaced,
// over all its tries. They are slash-separated paths within the output folder, sorted.
func (r Receipt) Changed() ([]string, error) { return r.stored.Changed() }

// ChangedFile writes the paths of Changed, each with a NUL after it, to a file beside the
// receipt that only this user can read. It returns the file's absolute path. Done deletes the file.
func (r Receipt) ChangedFile() (string, error) { return r.stored.ChangedFile() }

// Begin durably notes that work on the transfer has begun. Call it before work that must not be done twice.
func (r Receipt) Begin() error { return r.stored.Begin() }

// Begun reports whether Begin was called, by this process or an earlier one.
func (r Receipt) Begun() bool { return r.stored.Begun() }

// Done deletes the receipt.
func (r Receipt) Done() error { return r.stored.Remove() }

// The flags in a receipt's facts.
const (
	factRepeat = 1 << iota
	factPartial
)

// factNumbers lists the 64-bit figures of a summary, in the order that they are stored in.
func factNumbers(s *Summary) []*int64 {
	return []*int64{
		&s.Bytes, &s.Done, &s.Received, &s.Rejected, &s.Dropped,
		&s.Index.Raw, &s.Index.Compressed, &s.Reports.Raw, &s.Reports.Compressed,
	}
}

// encodeFacts returns a summary as a receipt keeps it. docs/design/store.md gives the format.
func encodeFacts(s Summary) []byte {
	var flags byte
	if s.Repeat {
		flags |= factRepeat
	}
	if s.Partial {
		flags |= factPartial
	}
	b := binary.BigEndian.AppendUint64([]byte{flags}, uint64(s.Files))
	b = binary.BigEndian.AppendUint64(b, uint64(s.Duration))
	b = binary.BigEndian.AppendUint64(b, math.Float64bits(s.Loss))
	for _, number := range factNumbers(&s) {
		b = binary.BigEndian.AppendUint64(b, uint64(*number))
	}
	sender, _ := s.Sender.MarshalText() // it never fails
	for _, text := range []string{s.Name, s.ID, s.Digest, string(sender), string(s.Signer)} {
		b = field.AppendPrefixed(b, text)
	}
	b = binary.AppendUvarint(b, uint64(len(s.Paths)))
	for _, path := range s.Paths {
		b = field.AppendPrefixed(b, path)
	}
	return binary.AppendUvarint(b, uint64(s.Reused))
}

// parseFacts ignores what follows the fields that it knows, so that a later release can add some.
func parseFacts(facts []byte) (s Summary, err error) {
	in := field.NewReader(facts)
	text := func() string { return string(in.Prefixed(len(facts))) }
	flags := in.Uint(1)
	s.Repeat, s.Partial = flags&factRepeat != 0, flags&factPartial != 0
	s.Files, s.Duration, s.Loss = int(in.Uint(8)), time.Duration(in.Uint(8)), math.Float64frombits(in.Uint(8))
	for _, number := range factNumbers(&s) {
		*number = int64(in.Uint(8))
	}
	s.Name, s.ID, s.Digest = text(), text(), text()
	if s.Sender.UnmarshalText([]byte(text())) != nil {
		in.Fail()
	}
	s.Signer = append(s.Signer, text()...)
	for range in.Uvarint(uint64(in.Len())) {
		s.Paths = append(s.Paths, text())
	}
	if in.Len() > 0 { // the first release ends before it
		s.Reused = int64(in.Uvarint(math.MaxInt64))
	}
	if in.Err() != nil {
		return Summary{}, fmt.Errorf("%w: a receipt's summary is malformed", store.ErrDamaged)
	}
	return s, nil
}
