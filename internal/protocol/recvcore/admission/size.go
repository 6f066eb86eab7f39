package admission

import (
	"errors"
	"fmt"
	"slices"

	"downpour/internal/base/fault"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

const (
	// diskUnit is what a file, a folder or a link is taken to need at least, and what sizes are rounded up to.
	diskUnit = 4 << 10
	// diskSlack is not counted against MaxSize, so that a few files whose sizes add up to just that are taken.
	diskSlack = 64 * diskUnit
)

var (
	// ErrTooLarge is wrapped by the errors for a transfer that the limits on disk space or memory do not allow.
	ErrTooLarge = errors.New("the transfer is too large")

	errNotOneFile = errors.New("only a stream or a single file can be written to a pipe: give a folder to write to")
	errMismatch   = errors.New("the sender's listing does not match its announcement")
)

// CheckOffer refuses what can be refused before anything is created.
func (p *Policy) CheckOffer(o *wire.Offer) error {
	if p.Pipe && o.Entries != 1 {
		return errNotOneFile
	}
	// Each page has an entry, and each block has a file of its own unless it is full.
	if !o.Stream && (int(o.ListingPages) > o.Entries || int64(o.Blocks) > int64(o.Entries)+o.Bytes/index.BlockSize) {
		return errors.New("the sender announces more pages or blocks than its files can have")
	}
	if err := p.CheckBytes(o.Name, o.Bytes); err != nil {
		return err
	}
	return p.checkDiskSpace(o, int64(o.Entries)*diskUnit)
}

// CheckBytes refuses content of more than MaxSize bytes.
func (p *Policy) CheckBytes(name string, bytes int64) error {
	if p.MaxSize > 0 && bytes > p.MaxSize {
		return fault.New(ErrTooLarge, "%q has %d bytes, and --max-size allows %d", name, bytes, p.MaxSize)
	}
	return nil
}

func (p *Policy) checkDiskSpace(o *wire.Offer, space int64) error {
	if p.MaxSize > 0 && space-diskSlack > p.MaxSize {
		return fault.New(ErrTooLarge, "the %d files and folders of %q take at least %d bytes on disk, and --max-size allows %d",
			o.Entries, o.Name, space, p.MaxSize)
	}
	return nil
}

// A Listing is a decoded listing, with the totals that admission asks about.
type Listing struct {
	Layout *index.Layout
	// Names are the top-level names, sorted.
	Names []string
	// RawSize is the listing's size without compression.
	RawSize   int64
	diskSpace int64
}

// NewListing lays out valid entries. It takes long for many, and so belongs in a job.
func NewListing(entries []index.Entry) *Listing {
	l := &Listing{Layout: index.NewLayout(entries), RawSize: index.ListingSize(entries)}
	for i := range entries {
		l.diskSpace += (max(entries[i].Size, 1) + diskUnit - 1) / diskUnit * diskUnit
		if entries[i].TopLevel() {
			l.Names = append(l.Names, entries[i].Path)
		}
	}
	slices.Sort(l.Names)
	return l
}

// CheckListing refuses a listing that is not what was announced, or that the options do not allow.
func (p *Policy) CheckListing(o *wire.Offer, l *Listing) error {
	switch {
	case l.Layout.Blocks() != o.Blocks || l.Layout.Bytes() != o.Bytes:
		return errMismatch
	case l.Names[0] != o.Name || len(l.Names) > 1 != o.Several:
		return fmt.Errorf("%w: it names other files than %q", errMismatch, o.Name)
	case p.Pipe && l.Layout.Entries[0].Kind != index.File:
		return errNotOneFile
	}
	return p.checkDiskSpace(o, l.diskSpace)
}
