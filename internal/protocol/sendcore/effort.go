package sendcore

import (
	"time"

	"downpour/internal/protocol/form"
	"downpour/rate"
)

const (
	// forgetting is how much of its measurements an Effort keeps with each new one.
	forgetting = 0.9
	// linkLasts is how long the fastest link counts, once only slower ones are told of.
	linkLasts = time.Second
	// freeEffort is how long the workers compress before the link's rate may stop them. A short
	// transfer is thus compressed on any link, and a long one has the time to measure its link.
	freeEffort = time.Second
	// A block that is unlikely to be worth it is tried after 1, 2, 4 and up to 1<<maxDoublings others.
	maxDoublings = 6
	// Blocks that do not look random count as unlikely after trustedMisses of them in a row were not worth it.
	trustedMisses = 3
	// A form must save a minSaving of its block.
	minSaving = 32
)

// levelCosts are the times that the levels take, as multiples of the fastest one's.
var levelCosts = [form.Levels]float64{form.Fastest: 1, form.Default: 1.5, form.Better: 3}

// levelLoads are the shares of the workers' time that each level may take. The slower ones save
// only a few percent more, which is not worth a processor that has other things to do.
var levelLoads = [form.Levels]float64{form.Default: 0.6, form.Better: 0.25}

// An Effort chooses how hard to compress each block: as hard as the workers can sustain at the
// link's rate. It learns their speed from the blocks that they have compressed.
type Effort struct {
	// Workers compress side by side. Least and Most bound the level, and with a Least above form.None every block is tried.
	Workers     int
	Least, Most uint8

	link   rate.Rate
	linkAt time.Duration
	// Of the latest blocks that shrank or did not look random: their bytes before and after, and the seconds that the fastest level would take.
	raw, packed, seconds float64
	spent                time.Duration
	// What is learnt from blocks that look random says nothing about the others.
	random, others backOff
}

// A backOff spaces the tries on blocks of one kind.
type backOff struct {
	// misses counts the tries in a row that were not worth it, and skipped the blocks since the last try.
	misses, skipped int
}

// skips reports whether the next block is left out.
func (b *backOff) skips() bool {
	if b.skipped++; b.misses > 0 && b.skipped <= 1<<min(b.misses-1, maxDoublings) {
		return true
	}
	b.skipped = 0
	return false
}

func (e *Effort) backOffFor(looksRandom bool) *backOff {
	if looksRandom {
		return &e.random
	}
	return &e.others
}

// SetLink tells the rate of one destination. The fastest counts, since each block is compressed once for all.
func (e *Effort) SetLink(now time.Duration, link rate.Rate) {
	if link >= e.link || now-e.linkAt > linkLasts {
		e.link, e.linkAt = link, now
	}
}

// Level returns the level for the next block, which is form.None if it is not worth a try.
func (e *Effort) Level(looksRandom bool) uint8 {
	level, sustained := e.sustainable()
	// Where even the slowest level leaves the workers mostly idle, a try costs less than a block that is missed.
	failing := e.others.misses >= trustedMisses && level < form.Better
	if e.Least == form.None && (looksRandom || !sustained || failing) {
		if level = form.Fastest; e.backOffFor(looksRandom).skips() {
			return form.None
		}
	}
	return min(max(level, e.Least), e.Most)
}

// PatchLevel returns the level for a patch. Its block has been read anyway, so it is always worth a try.
func (e *Effort) PatchLevel() uint8 {
	level, _ := e.sustainable()
	return min(max(level, form.Default), e.Most)
}

// sustainable returns the highest level that keeps the link full, and whether compressing beats sending plain.
func (e *Effort) sustainable() (level uint8, worthwhile bool) {
	if e.packed == 0 || e.link == 0 {
		return form.Default, true
	}
	// The workers' share of the time, for each byte a second that they give to the link at the fastest level.
	perByte := float64(e.link) / 8 * e.seconds / float64(max(e.Workers, 1))
	for level = form.Better; level > form.Fastest; level-- {
		if perByte/e.packed*levelCosts[level] <= levelLoads[level] {
			return level, true
		}
	}
	return form.Fastest, perByte/e.raw <= 1 || e.spent < freeEffort*time.Duration(max(e.Workers, 1))
}

// Compressed takes the outcome of compressing a block, and reports whether its form is worth sending.
func (e *Effort) Compressed(level uint8, looksRandom bool, raw, packed int, took time.Duration) (shrank bool) {
	e.spent += took
	if shrank = packed <= raw-raw/minSaving; shrank || !looksRandom {
		e.raw, e.packed = e.raw*forgetting+float64(raw), e.packed*forgetting+float64(packed)
		e.seconds = e.seconds*forgetting + took.Seconds()/levelCosts[level]
	}
	b := e.backOffFor(looksRandom)
	b.misses++
	if _, worthwhile := e.sustainable(); shrank && worthwhile {
		b.misses = 0
	}
	return shrank
}
