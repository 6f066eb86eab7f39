package blocks

import (
	"slices"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/needs"
	"downpour/internal/protocol/wire"
)

// maxRivals is how many forms of one class are kept for a block. There are several only
// while senders differ, or one changes its mind.
const maxRivals = 3

// A formKey names the symbols that add up.
type formKey struct {
	block uint32
	form  wire.Form
}

// A classKey names what a tracker counts: one class of one block.
type classKey struct {
	block uint32
	class wire.Class
}

// tracker returns the one that counts the symbols of a class.
func (b *Blocks) tracker(class wire.Class) *needs.Tracker {
	return [...]*needs.Tracker{wire.Whole: &b.Holdings.Blocks, wire.Patch: &b.Holdings.Patches, wire.ChunkList: &b.Holdings.Lists}[class]
}

// leading returns the form whose symbols a tracker counts. That is Plain if no other has any.
func (b *Blocks) leading(block uint32, class wire.Class) wire.Form {
	if forms := b.forms[classKey{block, class}]; len(forms) > 0 {
		return forms[0]
	}
	return wire.Plain
}

// symbols returns the K of a block's leading form, or 0 if that is not known.
func (b *Blocks) symbols(block uint32, class wire.Class) int {
	form := b.leading(block, class)
	if form == wire.Plain && class != wire.Whole {
		return 0
	}
	return form.Symbols(b.index.Length(block), b.symbolSize)
}

// have returns how many symbols of a form are here, in memory or in the store.
func (b *Blocks) have(key formKey) int {
	if r, described := b.index.Record(key.block); described {
		return b.inMemory(key) + b.stored.count(key, r.Digest, b.symbolSize)
	}
	return b.inMemory(key) + b.stored.keptFor(key, b.symbolSize)
}

// lack returns how many more symbols a form takes.
func (b *Blocks) lack(key formKey) int {
	length := b.index.Length(key.block)
	if length == 0 {
		length = index.BlockSize
	}
	return key.form.Symbols(length, b.symbolSize) - b.have(key)
}

// enrol makes a form one of its block's rivals, and drops the last if there are too many.
func (b *Blocks) enrol(key formKey) {
	at := classKey{key.block, key.form.Class}
	forms := b.forms[at]
	if len(forms) == 0 && at.class == wire.Whole {
		forms = []wire.Form{wire.Plain}
	}
	if slices.Contains(forms, key.form) {
		return
	}
	if last := len(forms) - 1; last+1 >= maxRivals {
		if forms[last] == wire.Plain {
			forms[last], forms[last-1] = forms[last-1], forms[last]
		}
		b.dropPartial(formKey{key.block, forms[last]})
		forms = forms[:last]
	}
	if b.forms[at] = append(forms, key.form); len(forms) == 0 {
		b.lead(key)
	}
}

// lead has the tracker count the symbols of a form that is enrolled.
func (b *Blocks) lead(key formKey) {
	if forms := b.forms[classKey{key.block, key.form.Class}]; len(forms) > 0 {
		i := slices.Index(forms, key.form)
		copy(forms[1:i+1], forms)
		forms[0] = key.form
	}
	tracker := b.tracker(key.form.Class)
	tracker.Recount(key.block, b.have(key), 0)
}

// overtakes reports whether a form that has just gained a symbol should lead. A sender's newest
// patch serves all who were short of the one before. Otherwise the form that is nearest to
// decoding leads, unless only plain symbols can be asked for.
func (b *Blocks) overtakes(key formKey) bool {
	if key.form.Class != wire.Whole {
		return true
	}
	lack := b.lack(key)
	if b.wantsPlain(key.block) {
		return key.form == wire.Plain || lack <= 0
	}
	leaderLacks, begun := b.Holdings.Blocks.Lack(key.block)
	return !begun || lack < leaderLacks
}

// wantsPlain reports whether a block can be asked for only as plain symbols.
func (b *Blocks) wantsPlain(block uint32) bool { return !b.formsFlow || b.Holdings.Plain.Has(block) }

// elect counts a block's symbols anew, and lets the best form of each class lead.
func (b *Blocks) elect(block uint32) {
	for class := range wire.Classes {
		forms := b.forms[classKey{block, class}]
		if len(forms) == 0 && class != wire.Whole {
			continue
		}
		best, found := formKey{block, wire.Plain}, false
		for _, form := range forms {
			if key := (formKey{block, form}); b.have(key) > 0 && (!found || b.lack(key) < b.lack(best)) {
				best, found = key, true
			}
		}
		switch {
		case class == wire.Whole && b.wantsPlain(block) && b.lack(best) > 0:
			b.lead(formKey{block, wire.Plain})
		case class == wire.Whole || found:
			b.lead(best)
		default:
			b.forget(block, class)
		}
	}
}

// forget drops a block's symbols of one class from memory, and no longer counts them.
func (b *Blocks) forget(block uint32, class wire.Class) {
	at := classKey{block, class}
	for _, form := range b.forms[at] {
		b.dropPartial(formKey{block, form})
	}
	if class == wire.Whole {
		b.dropPartial(formKey{block, wire.Plain})
	}
	delete(b.forms, at)
	b.tracker(class).Recount(block, 0, 0)
}

// finish ends the need for one class of a block. That comes before its symbols are forgotten,
// which would otherwise count as a new need, and be reported.
func (b *Blocks) finish(block uint32, class wire.Class) {
	b.tracker(class).Settle(block)
	b.forget(block, class)
}

// SetForms says whether any sender may send forms, and whether one takes needs for chunk lists and patches.
func (b *Blocks) SetForms(flow, asked bool) {
	if flow != b.formsFlow {
		b.formsFlow = flow
		for at := range b.forms {
			if at.class == wire.Whole && !b.Holdings.Blocks.Complete(at.block) {
				b.elect(at.block)
				b.schedule(at.block)
			}
		}
	}
	b.setPatching(asked)
}
