package netsim

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"time"

	"downpour/internal/protocol/form"
	"downpour/internal/protocol/sendcore"
	"downpour/internal/protocol/wire"
)

const (
	// defaultPacking is how fast the sender compresses at the fastest level.
	defaultPacking = 900e6
	// listedChunk is the bytes that a chunk takes in a list, and formOverhead those that a form takes for its ranges.
	listedChunk  = 7
	formOverhead = 16
)

// levels has each level's size, as a multiple of the default one's, and its time, as a multiple of the fastest one's.
var levels = [form.Levels]struct{ size, time float64 }{form.Fastest: {1.06, 1}, form.Default: {1, 1.6}, form.Better: {0.95, 3.2}}

// Chunks returns how many chunks a block has. All but the last are of the mean length.
func (s *Scenario) Chunks(block uint32) int {
	return wire.Symbols(s.blockLength(block), form.MeanChunk)
}

// bytesIn returns the length of some chunks of a block.
func (s *Scenario) bytesIn(block uint32, chunks wire.Mask) (bytes int) {
	for first, end := range chunks.Runs() {
		bytes += min(end*form.MeanChunk, s.blockLength(block)) - first*form.MeanChunk
	}
	return bytes
}

// A packing is the outcome of making one form of a block.
type packing struct {
	form wire.Form
	took time.Duration
}

type blockRecipe struct {
	block uint32
	sendcore.Recipe
}

// A packer makes forms that have names and lengths, and no bytes. The real Effort chooses their levels.
type packer struct {
	world  *World
	effort sendcore.Effort
	// encoder is part of each compressed form's hash.
	encoder int
	made    map[blockRecipe]packing
}

func (w *World) newPacker() *packer {
	effort := sendcore.Effort{Workers: 1, Most: cmp.Or(w.MaxLevel, form.Better)}
	return &packer{world: w, effort: effort, encoder: w.Encoder, made: map[blockRecipe]packing{}}
}

// pack returns what a recipe gives, which is the same each time.
func (p *packer) pack(block uint32, recipe sendcore.Recipe) packing {
	if recipe == (sendcore.Recipe{}) {
		return packing{}
	}
	if recipe.Level > p.effort.Most {
		recipe.Level = sendcore.AnyLevel
	}
	made, ok := p.made[blockRecipe{block, recipe}]
	if !ok {
		made = p.make(block, recipe)
		p.made[blockRecipe{block, recipe}] = made
		recipe.Level = made.form.Level
		p.made[blockRecipe{block, recipe}] = made
	}
	return made
}

func (p *packer) make(block uint32, recipe sendcore.Recipe) packing {
	w, level, looksRandom := p.world, recipe.Level, p.world.Packed == 0
	switch recipe.Class {
	case wire.ChunkList:
		return packing{form: p.name(block, recipe, listedChunk*w.Chunks(block))}
	case wire.Patch:
		if level == sendcore.AnyLevel {
			recipe.Level = p.effort.PatchLevel()
		}
		made := p.compress(block, recipe, w.bytesIn(block, recipe.Missing))
		w.patches[made.form] = recipe.Missing
		return made
	}
	if level == sendcore.AnyLevel {
		recipe.Level = p.effort.Level(looksRandom)
	}
	if recipe.Level == form.None {
		return packing{}
	}
	made := p.compress(block, recipe, w.blockLength(block))
	if !p.effort.Compressed(recipe.Level, looksRandom, w.blockLength(block), int(made.form.Length), made.took) {
		return packing{}
	}
	return made
}

// compress takes no time for content that does not shrink, which zstd soon gives up on.
func (p *packer) compress(block uint32, recipe sendcore.Recipe, bytes int) (made packing) {
	if w, level := p.world, levels[recipe.Level]; w.Packed > 0 && recipe.Level != form.None {
		made.took = timeFor(float64(bytes)*level.time, cmp.Or(w.Packing, defaultPacking))
		bytes = int(float64(bytes) * min(w.Packed*level.size, 1))
	}
	made.form = p.name(block, recipe, bytes+formOverhead)
	return made
}

func (p *packer) name(block uint32, recipe sendcore.Recipe, length int) wire.Form {
	h := fnv.New64a()
	if _, _ = fmt.Fprint(h, block, recipe); recipe.Level != form.None {
		_, _ = fmt.Fprint(h, p.encoder)
	}
	return wire.Form{Class: recipe.Class, Level: recipe.Level, Length: int32(length), Hash: h.Sum64() % (1 << (8 * wire.FormHashSize))}
}
