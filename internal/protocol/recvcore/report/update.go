package report

import (
	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

const (
	maxListNeeds  = 16
	maxPatchNeeds = 48
	maxPlainNeeds = 8
	// While some patches have never been asked for, a report repeats only the oldestPatches of the others.
	oldestPatches = 2
)

// updating reports whether this run is asked for chunk lists and patches.
func (s *Session) updating() bool { return s.holdings.Updating && s.Status.Forms }

// composeForms adds to a report the forms of the symbols that it needs, and what an update needs.
func (s *Session) composeForms(r *wire.Report) {
	h := s.holdings
	for i := range r.Blocks {
		h.Describe(&r.Blocks[i], wire.Whole)
	}
	for _, span := range h.Plain[:min(len(h.Plain), maxPlainNeeds)] {
		r.Plain = append(r.Plain, wire.Need{First: span.First, End: span.End})
	}
	if r.Updating = s.updating(); !r.Updating {
		return
	}
	u := &r.Update
	u.Undecided, u.Lists = h.Undecided, h.Lists.Needs(u.Lists, index.MaxBlocks, maxListNeeds)
	// Only some masks fit a report. So that a round trip moves more than those, the new ones go first.
	_, news := s.firstUntold()
	repeats := 0
	for need := range h.Patches.Each() {
		if s.told.Has(need.First) {
			if repeats++; news && repeats > oldestPatches {
				continue
			}
		}
		if len(u.Patches) == maxPatchNeeds {
			break
		}
		h.Describe(&need, wire.Patch)
		u.Patches = append(u.Patches, need)
	}
}

// firstUntold returns the first block whose patch is needed, and has not been in a report.
func (s *Session) firstUntold() (block uint32, ok bool) {
	for need := range s.holdings.Patches.Each() {
		if !s.told.Has(need.First) {
			return need.First, true
		}
	}
	return 0, false
}

// noteTold takes the patches that have found room in a report, and says there how far that has told all.
func (s *Session) noteTold(u *wire.Update) {
	var told spans.Set
	for need := range s.holdings.Patches.Each() {
		if s.told.Has(need.First) {
			told.Add(need.First, need.End)
		}
	}
	for _, need := range u.Patches {
		told.Add(need.First, need.End)
	}
	s.told = told
	if block, ok := s.firstUntold(); ok {
		u.Undecided = min(u.Undecided, block)
	}
	s.undecided = u.Undecided
}

// searchMoved reports whether the sender may be holding patches back for what this receiver can now tell.
func (s *Session) searchMoved() bool {
	return s.updating() && s.Status.Idle && s.holdings.Undecided > s.undecided
}
