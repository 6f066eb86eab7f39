package sendcore

import (
	"downpour/internal/protocol/wire"
)

// AnyLevel leaves the level of compression to the Content, which may then send a whole block plain.
const AnyLevel = wire.MaxLevel + 1

// A Recipe says which form of a block to make. The zero value is plain.
type Recipe struct {
	Class wire.Class
	Level uint8
	// Missing is what a patch must hold.
	Missing wire.Mask
}

// recipeFor returns the recipe for the members that have no symbol of a block yet.
func (s *scheduler) recipeFor(b *backlog, number uint32) Recipe {
	if b == &s.blocks && s.forms && !s.plainOnly.Has(number) {
		return Recipe{Level: AnyLevel}
	}
	return Recipe{Class: b.class}
}

// allowForms says whether every member that is receiving can take forms. If not, those under way are dropped.
func (s *scheduler) allowForms(allowed bool) {
	if s.forms && !allowed {
		s.lists.drop(0, NoMember)
		s.patches.drop(0, NoMember)
		s.dropForms(0, NoMember)
	}
	s.forms = allowed
}

// sendPlain makes some blocks go plain from now on, because a member could not use their form.
func (s *scheduler) sendPlain(first, end uint32) {
	if !s.plainOnly.Covers(first, end) {
		s.plainOnly.Add(first, end)
		s.dropForms(first, end)
	}
}

// dropForms ends the transmissions of [first, end) that are not plain. Whoever needs those blocks asks again.
func (s *scheduler) dropForms(first, end uint32) {
	b := &s.blocks
	for n, ok := b.open.Next(first); ok && n < end; n, ok = b.open.Next(n + 1) {
		if b.transmissions[n].recipe != (Recipe{}) {
			b.close(n)
		}
	}
}

// resume returns the transmission that can add to a member's symbols of a block in some
// form, or nil while the block is being sent in another.
func (s *scheduler) resume(block uint32, form wire.Tag, from reporter) *transmission {
	b := &s.blocks
	if tx := b.transmissions[block]; tx != nil && tx.tag == form {
		return tx
	} else if tx != nil && tx.underWay(from.seen) {
		return nil
	}
	b.close(block)
	tx := b.transmission(block)
	if tx.tag, tx.recipe = form, s.recipeFor(b, block); form != 0 && tx.recipe.Level == AnyLevel {
		tx.recipe.Level = form.Level()
	}
	return tx
}

// prepare asks for a page or block in the form that its transmission is for, if it has one.
// A member's plain symbols are added to only where that takes fewer than a compressed form has.
func (s *scheduler) prepare(b *backlog, number uint32, repair bool) (packetLayout, bool) {
	tx := b.transmissions[number]
	if tx == nil {
		return s.out.prepare(b.kind, number, s.recipeFor(b, number), repair)
	}
	layout, ready := s.out.prepare(b.kind, number, tx.recipe, repair)
	if ready && b == &s.blocks && tx.tag == 0 && layout.form != wire.Plain && layout.symbols > tx.pending && !b.wantsWhole(number) {
		tx.recipe = Recipe{}
		return s.out.prepare(b.kind, number, tx.recipe, repair)
	}
	return layout, ready
}

// chooseUpdate returns a chunk list or a patch that is ready. They go before whole blocks,
// so that a member with an old copy does not wait for one that has none.
func (s *scheduler) chooseUpdate() (*backlog, *transmission, packetLayout) {
	for _, b := range [...]*backlog{&s.lists, &s.patches} {
		for block, ok := s.nextOf(b); ok; block, ok = s.nextOf(b) {
			s.prefetchAfter(b, block)
			if tx, layout := s.open(b, block); tx != nil {
				return b, tx, layout
			} else if b.needed.Has(block) || b.pending.Has(block) {
				break // it is not ready, rather than all zeros
			}
		}
	}
	return nil, nil, packetLayout{}
}

func (s *scheduler) nextOf(b *backlog) (block uint32, ok bool) {
	if b == &s.patches {
		block, ok = s.nextPatch()
		return block, ok && !s.waitsItsTurn(block)
	}
	block, ok = b.pending.Next(0)
	if whole, found := b.needed.Next(0); found && (!ok || whole < block) {
		return whole, true
	}
	return block, ok
}

// prefetchAfter has the lists or the patches prepared that will follow one which is needed whole.
func (s *scheduler) prefetchAfter(b *backlog, block uint32) {
	content := s.out.config.Content
	for left, more := content.Ahead(), b.needed.Has(block); more && left > 0; left-- {
		recipe := Recipe{Class: b.class}
		if b == &s.patches {
			if recipe = b.transmissions[block].recipe; block >= s.gate.open {
				return
			}
		}
		s.upcoming = append(s.upcoming[:0], block)
		content.Prefetch(s.upcoming, recipe, false)
		block, more = b.needed.Next(block + 1)
	}
}
