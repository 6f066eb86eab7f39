package index

import (
	"cmp"
	"math"
	"math/bits"

	"downpour/internal/base/rangecoder"
)

// A listingModel codes the entries of one page, in either direction: each method
// takes the value to encode, ignores it when decoding, and returns the value coded.
// It learns as it goes, and starts each page knowing nothing.
type listingModel struct {
	coder     rangecoder.Coder
	predictor *rangecoder.Predictor
	textLeft  int  // bytes of text that the page's header still allows
	failed    bool // decoding met a value that no encoder writes

	text    nameText
	shared  int                 // how many bytes the last name shared with its sibling
	climbed uint32              // how many folders the last path left
	modes   [Symlink + 1]uint16 // the last of each kind
	sizes   [2]uint64           // of the last two files
	touched uint32              // keeps the results of Touch
}

// A topic is one kind of symbol. Each has its own mixer.
type topic int

const (
	topicClimb topic = iota
	topicShared
	topicRepeats
	topicKind
	topicUsual
	topicTie
	topicMove
	topicBackward
	topicUnit

	// A byte takes two topics, for its halves.
	topicByte      = topicUnit + 1
	topicFirstByte = topicByte + 2      // the first that a name does not share
	topicOtherByte = topicFirstByte + 2 // one that breaks a repeat

	// A number takes three, for its width, its first digit and its other digits.
	topicClass = topicOtherByte + 2
	topicMode  = topicClass + 3
	topicSize  = topicMode + 3
	topicJump  = topicSize + 3
	topicStep  = topicJump + 3
	topics     = topicStep + 3
)

// The predictor's table grows with the page's text, so that a small listing is cheap.
const (
	extraTableBits = 3
	maxTableBits   = 16 // 2 MiB: a larger one gains 1%, and falls out of the cache
)

func newListingModel(coder rangecoder.Coder, p page) *listingModel {
	textBits := bits.Len(uint(p.text))
	return &listingModel{
		coder:     coder,
		predictor: rangecoder.NewPredictor(min(textBits+extraTableBits, maxTableBits), int(topics)),
		text:      newNameText(textBits),
		textLeft:  p.text,
	}
}

// stopped reports whether decoding has failed, so that going on is a waste.
func (m *listingModel) stopped() bool { return m.failed || m.coder.Decoding() && m.coder.Overrun() }

// codeEntries codes all but the times entry by entry, and then the times.
func (m *listingModel) codeEntries(entries []Entry) {
	var previous Entry
	for i, e := range entries {
		if m.codeEntry(&e, &previous); m.stopped() {
			return
		}
		if previous = e; m.coder.Decoding() {
			entries[i] = e
		}
	}
	m.codeTimes(entries)
}

func (m *listingModel) codeEntry(e, previous *Entry) {
	e.Path = m.codePath(e.Path, previous)
	name, suffix := m.text.name, m.text.suffix
	m.touchName(name, cmp.Or(uint64(e.Size), m.sizes[0]))
	e.Kind = Kind(m.symbol(topicKind, 2, 0, uint32(e.Kind), name, hash(suffix, uint32(previous.Kind))))
	if e.Kind > Symlink {
		m.failed = true
		return
	}
	mode := &m.modes[e.Kind]
	lastMode := uint32(e.Kind)<<16 | uint32(*mode)
	if m.flag(topicUsual, 0, e.Class == previous.Class && e.Mode == *mode, lastMode, hash(suffix, lastMode)) {
		e.Class, e.Mode = previous.Class, *mode
	} else {
		e.Class = previous.Class + uint8(m.limited(topicClass, uint64(e.Class-previous.Class), math.MaxUint8, 0))
		e.Mode = uint16(m.limited(topicMode, uint64(e.Mode), maxMode, lastMode, suffix))
		*mode = e.Mode
	}
	switch e.Kind {
	case File:
		last, before := magnitude(m.sizes[0], 0), magnitude(m.sizes[1], 0)
		size := m.limited(topicSize, uint64(e.Size), MaxBytes, suffix, name, last<<8|before)
		e.Size, m.sizes = int64(size), [2]uint64{size, m.sizes[0]}
	case Symlink:
		e.Target = string(m.codeName(e.Target, previous.Target))
	}
}

// touchName fetches the buckets in which a name predicts its entry's kind and, if that is about
// size, its size. Most names are new, so each bucket would be a cache miss of its own. It has no
// effect on what is coded.
func (m *listingModel) touchName(name uint32, size uint64) {
	left := uint32(bits.Len64(size|1) - 1)
	known, width := hash(0, left), min(left, rangecoder.MaxSymbolBits)
	digit := uint32(size>>(left-width)) & (1<<width - 1)
	p := m.predictor
	m.touched = p.Touch(salt(topicKind, 0), 0, name) ^ p.Touch(salt(topicSize, 0), 1, name) ^
		p.Touch(salt(topicSize, 1), 1, name) ^ p.Touch(salt(topicSize, 2+left>>4), 1, name) ^
		p.Touch(salt(topicSize+1, known), 1, name) ^ p.Touch(salt(topicSize+2, hash(known, digit)), 1, name)
}

func hash(context, value uint32) uint32 { return rangecoder.Hash(context, value) }

func salt(t topic, known uint32) uint32 { return hash(uint32(t)<<24, known) }

// symbol codes the low width bits of value. known is what is already coded of the
// larger value that it is part of.
func (m *listingModel) symbol(t topic, width int, known, value uint32, contexts ...uint32) uint32 {
	return m.symbolIn(t, t, width, known, value, contexts)
}

// symbolIn codes a symbol with one topic's mixer and another's counters.
func (m *listingModel) symbolIn(mixer, counters topic, width int, known, value uint32, contexts []uint32) uint32 {
	s := &rangecoder.Symbol{Bits: width, Mixer: int(mixer), Salt: salt(counters, known), Contexts: contexts}
	return m.predictor.Code(&m.coder, s, value, rangecoder.LearnCounts|rangecoder.LearnWeights)
}

func (m *listingModel) flag(t topic, known uint32, value bool, contexts ...uint32) bool {
	return m.symbolIn(t, t, 1, known, bitOf(value), contexts) != 0
}

func bitOf(value bool) uint32 {
	if value {
		return 1
	}
	return 0
}

// number codes whether value is zero, how many bits it has below its top bit, and
// those bits as digits of four. Late digits are mostly noise, so they get one context.
func (m *listingModel) number(t topic, value uint64, contexts ...uint32) uint64 {
	if m.flag(t, 0, value == 0, contexts...) {
		return 0
	}
	left := uint32(bits.Len64(value) - 1)
	high := m.symbol(t, 2, 1, left>>4, contexts...)
	left = high<<4 | m.symbol(t, 4, 2+high, left, contexts...)
	coded, known := uint64(1), hash(0, left)
	for digits := 0; left > 0; digits++ {
		if digits == wellPredictedDigits {
			contexts = contexts[:1]
		}
		width := min(left, rangecoder.MaxSymbolBits)
		left -= width
		digit := m.symbol(t+1+topic(min(digits, 1)), int(width), known, uint32(value>>left), contexts...)
		coded, known = coded<<width|uint64(digit), hash(known, digit)
	}
	return coded
}

const wellPredictedDigits = 2

// limited codes a number that is at most limit.
func (m *listingModel) limited(t topic, value, limit uint64, contexts ...uint32) uint64 {
	if value = m.number(t, value, contexts...); value > limit {
		m.failed = true
		return 0
	}
	return value
}

// magnitude returns a number's width and its top bits, as a context.
func magnitude(value uint64, top int) uint32 {
	width := bits.Len64(value)
	return uint32(width)<<top | uint32(value>>max(0, width-top))
}
