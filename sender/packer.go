package sender

import (
	"iter"
	"time"

	"downpour/internal/protocol/form"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/sendcore"
	"downpour/internal/protocol/wire"
)

// memoryForBetter is what each worker must have of the memory, for the level with the largest tables.
const memoryForBetter = 48 << 20

// newEffort returns what chooses the levels of compression.
func newEffort(mode CompressMode, oneWay bool, workers int, memory int64) sendcore.Effort {
	e := sendcore.Effort{Workers: workers, Most: form.Default}
	if memory/int64(workers) >= memoryForBetter {
		e.Most = form.Better
	}
	switch {
	case mode == CompressNever:
		e.Most = form.None
	case mode == CompressAlways && oneWay:
		// With one level for all, the symbols of different passes add up.
		e.Least, e.Most = form.Default, form.Default
	case mode == CompressAlways:
		e.Least = form.Fastest
	}
	return e
}

// A choice is the form that a block goes in when nobody asks for a certain one: its level
// above its length plus one. The zero value says that it has yet to be chosen.
type choice uint32

func newChoice(f wire.Form) choice { return choice(f.Level)<<24 | choice(f.Length+1) }

// form returns the chosen form, without its hash.
func (c choice) form() wire.Form {
	return wire.Form{Level: uint8(c >> 24), Length: int32(c&(1<<24-1)) - 1}
}

// pieces yields the files that make up a block. Only a transfer of files has any.
func (w *worker) pieces(block uint32) iter.Seq[index.Piece] {
	return w.cache.catalog.layout.Pieces(block)
}

// pack makes the form that a recipe asks for in w.packed, unless it returns wire.Plain. It is
// called with the lock held.
func (w *worker) pack(block uint32, data []byte, recipe sendcore.Recipe) (name wire.Form) {
	if recipe.Class == wire.Whole {
		return w.compress(block, data, recipe.Level)
	}
	w.unlocked(func() {
		if recipe.Class == wire.Patch {
			w.packed = w.packer.Pack(w.packed[:0], data, form.MissingRanges(data, w.pieces(block), recipe.Missing), recipe.Level)
		} else {
			w.packed = form.AppendList(w.packed[:0], data, w.pieces(block))
		}
		name = form.Name(recipe.Class, recipe.Level, w.packed)
	})
	return name
}

func (w *worker) compress(block uint32, data []byte, level uint8) (name wire.Form) {
	c, looksRandom := w.cache, form.LooksRandom(data)
	if level == sendcore.AnyLevel {
		defer func() { c.catalog.choose(block, name) }()
		level = c.effort.Level(looksRandom)
	}
	if level == form.None {
		return wire.Plain
	}
	var took time.Duration
	w.unlocked(func() {
		began := time.Now()
		w.packed = w.packer.Pack(w.packed[:0], data, []form.Range{{Start: 0, End: len(data)}}, level)
		name, took = form.Name(wire.Whole, level, w.packed), time.Since(began)
	})
	if !c.effort.Compressed(level, looksRandom, len(data), len(w.packed), took) {
		return wire.Plain
	}
	return name
}

// size finds out how long a block is in its form, for the plan of a one-way pass.
func (w *worker) size(block uint32) error {
	if w.cache.catalog.choice(block) != 0 {
		return nil // it has been loaded into a slot
	}
	defer w.cache.wakeWaiters()
	data, err := w.read(block, &w.buffer)
	if record, _ := w.cache.catalog.record(block); err == nil && !record.Zeros {
		w.compress(block, data, sendcore.AnyLevel)
	} else if err == nil {
		w.cache.catalog.choose(block, wire.Plain)
	}
	return err
}
