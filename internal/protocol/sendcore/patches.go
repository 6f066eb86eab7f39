package sendcore

import (
	"time"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/wire"
)

const (
	// A patch waits for the other members' needs for at most minPatience, and a
	// patienceShare of the run's time so far, up to maxPatience. Hosts that search
	// alike drift apart by a share of the time that it takes them.
	minPatience   = 2 * time.Second
	maxPatience   = 30 * time.Second
	patienceShare = 8
	// In a group of up to smallGroup, the members are looked at after each report. A larger one waits for the review.
	smallGroup = 64
)

func patchRecipe(missing wire.Mask) Recipe {
	return Recipe{Class: wire.Patch, Level: AnyLevel, Missing: missing}
}

// takePatchNeed adds one member's need to the patch of its block, so that one patch serves all.
func (s *scheduler) takePatchNeed(now time.Duration, need wire.Need, from reporter) {
	b, block := &s.patches, need.First
	if 2*need.Missing.Count() > need.Missing.Len() && (s.blocks.wantsWhole(block) || s.blocks.pending.Has(block)) {
		return // it would save this member little, and the others would hear most of the block twice
	}
	tx := b.transmissions[block]
	switch {
	case tx == nil:
		tx = b.transmission(block)
		tx.askedAt, tx.tag, tx.recipe = now, need.Form, patchRecipe(need.Missing)
		if need.Symbols > 0 {
			tx.recipe.Level = need.Form.Level()
		}
	case tx.recipe.Missing.Covers(need.Missing):
	case tx.sent > 0 && tx.underWay(from.seen):
		return // the member will ask again
	default:
		// The new patch serves those who are short of the old one too, so two members never take turns.
		wider := transmission{number: block, askedAt: tx.askedAt, recipe: patchRecipe(tx.recipe.Missing.Union(need.Missing))}
		if tx.sent > 0 {
			wider.askedAt = now
		}
		*tx, need.Symbols = wider, 0
		b.pending.Remove(block, block+1)
	}
	switch {
	case need.Symbols > 0 && need.Form == tx.tag && !b.needed.Has(block):
		s.repair(b, tx, min(need.Symbols, s.fullBlockSymbols()), from)
	case tx.symbols == 0:
		b.needed.Add(block, block+1)
	default:
		s.repair(b, tx, tx.symbols, from)
	}
}

// A patchGate holds a patch back until every member has said what it lacks of that block.
// A member that takes too long is not waited for until it has caught up.
type patchGate struct {
	// open is the first block whose patch has to wait. front is one past the highest that has been sent.
	open, front uint32
	// Every member that needs patches also needs a run of whole blocks, which starts by wholeFrom and ends at wholeUntil or later.
	wholeFrom, wholeUntil uint32
	began                 time.Duration
}

// update moves the gate. The oldest patch that waits is for block, and was asked for at askedAt.
func (g *patchGate) update(now time.Duration, members *group, block uint32, askedAt time.Duration) {
	overdue := now-askedAt > min(minPatience+(now-g.began)/patienceShare, maxPatience)
	leaders, laggards := NoMember, NoMember // the lowest undecided block of each
	g.wholeFrom, g.wholeUntil = 0, NoMember
	for _, m := range members.members {
		if !m.updating || m.State != Receiving || !members.isServed(m) {
			continue
		}
		if m.patching {
			g.wholeFrom, g.wholeUntil = max(g.wholeFrom, m.firstWhole.First), min(g.wholeUntil, m.firstWhole.End)
		}
		if m.behind = m.behind && m.undecided < g.front || overdue && m.undecided <= block; m.behind {
			laggards = min(laggards, m.undecided)
		} else {
			leaders = min(leaders, m.undecided)
		}
	}
	if g.open = leaders; leaders == NoMember && !overdue {
		// Those who were left behind are the group now.
		g.open, g.front = laggards, 0
		for _, m := range members.members {
			m.behind = false
		}
	}
}

// reviewPatches lets those patches go that need wait no longer.
func (s *scheduler) reviewPatches(now time.Duration) {
	if block, ok := s.patches.needed.Next(0); ok {
		s.gate.update(now, s.group, block, s.patches.transmissions[block].askedAt)
	} else {
		s.gate.open = 0
	}
}

// nextPatch returns the oldest patch that may be sent.
func (s *scheduler) nextPatch() (block uint32, ok bool) {
	block, ok = s.patches.pending.Next(0)
	if whole, found := s.patches.needed.Next(0); found && whole < s.gate.open && (!ok || whole < block) {
		return whole, true
	}
	return block, ok
}

// firstRun returns the first blocks of some needs, as far as they follow each other.
func firstRun(needs []wire.Need) (run spans.Span) {
	for i, need := range needs {
		if i == 0 {
			run.First = need.First
		} else if need.First != run.End {
			break
		}
		run.End = need.End
	}
	return run
}

// waitsItsTurn reports whether a new patch lets an earlier whole block go first. That delays
// nobody who needs only patches, and the others get their files in order, as priorities promise.
func (s *scheduler) waitsItsTurn(patch uint32) bool {
	if patch < s.gate.wholeFrom || !s.patches.needed.Has(patch) {
		return false
	}
	block, ok := s.blocks.urgent()
	if !ok {
		block, ok = s.blocks.needed.Next(s.cursor.next)
	}
	if !ok {
		block, ok = s.blocks.needed.Next(0)
	}
	return ok && block < min(patch, s.gate.wholeUntil)
}
