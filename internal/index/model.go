package index

import (
	"math/bits"

	"downpour/internal/rangecoder"
)

// A listingModel codes the entries of one page, in either direction: each method
// takes the value to encode, ignores it when decoding, and returns the value coded.
// It learns as it goes, and starts each page knowing nothing.
type listingModel struct {
	coder     rangecoder.Coder
	predictor *rangecoder.Predictor
	names     nameModel
	textLeft  int  // bytes of text that the page's header still allows
	failed    bool // decoding met a value that no encoder writes
}

// A topic is one kind of symbol. Each has its own mixer and its own contexts.
type topic int

// numberTopics is how many topics a number takes: its width, its first digit, and the rest.
const numberTopics = 3

const (
	topicUsual topic = iota
	topicKind
	topicClimb
	topicFollows
	topicTimeSource
	topicTimeUnit
	topicTimeSign
	topicByte     // and the next: the high and the low half
	topicClass    = topicByte + byteTopics
	topicMode     = topicClass + numberTopics
	topicSize     = topicMode + numberTopics
	topicTimeBack = topicSize + numberTopics
	topicTimeStep = topicTimeBack + numberTopics
	topics        = topicTimeStep + numberTopics
)

// The predictor's table grows with the page's text, so that a small listing is cheap.
const (
	minTableBits = 6
	maxTableBits = 18 // 8 MiB
)

func newListingModel(coder rangecoder.Coder, p page) *listingModel {
	textBits := bits.Len(uint(p.text))
	return &listingModel{
		coder:     coder,
		predictor: rangecoder.NewPredictor(max(minTableBits, min(textBits+2, maxTableBits)), int(topics)),
		names:     newNameModel(textBits),
		textLeft:  p.text,
	}
}

// stopped reports whether decoding has failed, so that going on is a waste.
func (m *listingModel) stopped() bool { return m.failed || m.coder.Decoding() && m.coder.Overrun() }

// codeEntries codes all but the times in order, and then the times.
func (m *listingModel) codeEntries(entries []Entry) {
	var (
		previous Entry
		modes    [Symlink + 1]uint16 // the last of each kind
		sizes    [2]uint32           // the widths of the last two
	)
	for i := range entries {
		e := entries[i]
		e.Path = m.codePath(e.Path, &previous)
		name, suffix := m.names.nameHash, m.names.suffixHash
		e.Kind = Kind(m.symbol(topicKind, 2, 0, uint32(e.Kind), name, suffix, hash(suffix, uint32(previous.Kind))))
		if m.failed = m.failed || e.Kind > Symlink; m.stopped() {
			return
		}
		if m.flag(topicUsual, e.Class == previous.Class && e.Mode == modes[e.Kind], hash(suffix, uint32(modes[e.Kind])), hash(0, uint32(e.Kind))) {
			e.Class, e.Mode = previous.Class, modes[e.Kind]
		} else {
			e.Class = uint8(m.limited(topicClass, uint64(e.Class-previous.Class), 1<<8-1, 0)) + previous.Class
			e.Mode = uint16(m.limited(topicMode, uint64(e.Mode), maxMode, suffix, hash(uint32(e.Kind)<<16, uint32(modes[e.Kind]))))
		}
		switch e.Kind {
		case File:
			e.Size = int64(m.limited(topicSize, uint64(e.Size), MaxBytes, 0, name, hash(suffix, sizes[0]), hash(sizes[0]<<8, sizes[1]), hash(1, uint32(previous.Size))))
			sizes = [2]uint32{uint32(bits.Len64(uint64(e.Size))), sizes[0]}
		case Symlink:
			e.Target = m.codeTarget(e.Target)
		}
		if previous, modes[e.Kind] = e, e.Mode; m.coder.Decoding() {
			entries[i] = e
		}
	}
	m.codeTimes(entries)
}

func hash(context, value uint32) uint32 { return rangecoder.Hash(context, value) }

// symbol codes the low width bits of value. known is what is already coded of the
// larger value that it is part of.
func (m *listingModel) symbol(t topic, width int, known, value uint32, contexts ...uint32) uint32 {
	s := rangecoder.Symbol{Bits: width, Mixer: int(t), Salt: hash(uint32(t)<<24, known), Contexts: contexts}
	return m.predictor.Code(&m.coder, s, value, rangecoder.LearnCounts|rangecoder.LearnWeights)
}

func (m *listingModel) flag(t topic, value bool, contexts ...uint32) bool {
	return m.symbol(t, 1, 0, bitOf(value), contexts...) != 0
}

func bitOf(value bool) uint32 {
	if value {
		return 1
	}
	return 0
}

// number codes how many bits value has, and then those below its top bit.
func (m *listingModel) number(t topic, value uint64, contexts ...uint32) uint64 {
	if m.symbol(t, 1, 0, bitOf(value == 0), contexts...) != 0 {
		return 0
	}
	left := uint32(bits.Len64(value) - 1)
	high := m.symbol(t, 3, 1, left>>3, contexts...)
	left = high<<3 | m.symbol(t, 3, 2+high, left, contexts...)
	coded, known := uint64(1), hash(0, left)
	for t++; left > 0; {
		width := min(left, rangecoder.MaxSymbolBits)
		left -= width
		digit := m.symbol(t, int(width), known, uint32(value>>left), contexts...)
		if coded == 1 {
			t++
		}
		coded, known = coded<<width|uint64(digit), hash(known, digit)
	}
	return coded
}

// limited codes a number that is at most limit.
func (m *listingModel) limited(t topic, value, limit uint64, contexts ...uint32) uint64 {
	if value = m.number(t, value, contexts...); value > limit {
		m.failed = true
		return 0
	}
	return value
}
