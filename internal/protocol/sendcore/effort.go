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
	// A block that is unlikely to be worth it is tried after 1, 2, 4 and up to maxSkip others.
	maxSkip = 64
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
	// Of the latest blocks that shrank: their bytes before and after, and the seconds that the fastest level would take.
	raw, packed, seconds float64
	spent                time.Duration
	// skip is how many doubtful blocks are left out between two tries, and skipped how many have been.
	skip, skipped int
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
	if e.Least == form.None && (looksRandom || !sustained) {
		if e.skipped++; e.skipped <= e.skip {
			return form.None
		}
		level, e.skipped, e.skip = form.Fastest, 0, min(max(2*e.skip, 1), maxSkip)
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
func (e *Effort) Compressed(level uint8, raw, packed int, took time.Duration) (shrank bool) {
	if e.spent += took; packed > raw-raw/minSaving {
		return false
	}
	e.raw, e.packed = e.raw*forgetting+float64(raw), e.packed*forgetting+float64(packed)
	e.seconds = e.seconds*forgetting + took.Seconds()/levelCosts[level]
	if _, worthwhile := e.sustainable(); worthwhile {
		e.skip = 0
	}
	return true
}
