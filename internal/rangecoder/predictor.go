package rangecoder

import "slices"

const (
	// MaxContexts is how many contexts may predict one symbol.
	MaxContexts = 8
	// MaxSymbolBits is the width of the widest symbol: its counters fill half a cache line.
	MaxSymbolBits = 4

	weightShift = 16     // a weight of 1 is 65536
	firstWeight = 20000  // a few agreeing contexts add up to certainty
	learnShift  = 14     // sets how fast weights move
	tinyError   = 1 << 6 // a prediction this close teaches the weights nothing
)

// Learning says what a Predictor learns from a symbol that it codes.
type Learning uint8

// The two things that can be learned. With neither, a Predictor is only read.
const (
	LearnCounts  Learning = 1 << iota // what follows each context
	LearnWeights                      // how far to trust each context
)

// A bucket holds what one context has seen: a check on the context at 0, then a
// counter for each node of the symbol's binary tree.
type bucket [1 << MaxSymbolBits]counter

// A mixer holds a weight, less firstWeight, for each context and each count of its
// counter, so it learns how much a context is worth once it has been seen so often.
type mixer [MaxContexts][counts]int32

// A Predictor codes small symbols by mixing what followed each of several contexts
// before. Goroutines may share one only while none of them makes it learn.
type Predictor struct {
	buckets []bucket
	mixers  []mixer
	shift   int // turns a hash into a position in buckets
}

// NewPredictor returns a Predictor that knows nothing. It takes 32 bytes for each
// of its 1<<tableBits buckets, and 512 for each mixer.
func NewPredictor(tableBits, mixers int) *Predictor {
	return &Predictor{make([]bucket, 1<<tableBits), make([]mixer, mixers), 32 - tableBits}
}

// Clone returns a copy that learns on its own.
func (p *Predictor) Clone() *Predictor {
	return &Predictor{slices.Clone(p.buckets), slices.Clone(p.mixers), p.shift}
}

// Hash folds value into a context.
func Hash(context, value uint32) uint32 {
	h := (context + value + 1) * 0x9E3779B1
	return (h ^ h>>15) * 0x85EBCA6B
}

// find returns a context's bucket, which is one of two neighbours. A new context
// takes the less used of them if claim is set, and otherwise gets nil.
func (p *Predictor) find(hash uint32, claim bool) *bucket {
	at, check := hash>>p.shift, counter(hash^hash>>16)
	first, second := &p.buckets[at], &p.buckets[at^1]
	switch {
	case first[0] == check:
		return first
	case second[0] == check:
		return second
	case !claim:
		return nil
	case second[1].count() < first[1].count():
		first = second
	}
	*first = bucket{check}
	return first
}

// A Symbol says how to predict one value.
type Symbol struct {
	Bits     int      // its width, at most MaxSymbolBits
	Mixer    int      // which weights mix the contexts
	Salt     uint32   // folded into each context, to keep different symbols apart
	Contexts []uint32 // at most MaxContexts
}

// Code codes value as s. With a nil Coder it only learns.
func (p *Predictor) Code(c *Coder, s Symbol, value uint32, learn Learning) uint32 {
	var (
		unseen bucket
		found  [MaxContexts]*bucket
	)
	buckets := found[:len(s.Contexts)]
	for i, context := range s.Contexts {
		if buckets[i] = p.find(Hash(context, s.Salt*MaxContexts+uint32(i)), learn&LearnCounts != 0); buckets[i] == nil {
			buckets[i] = &unseen
		}
	}
	m := &p.mixers[s.Mixer]
	node := uint32(1)
	for shift := s.Bits - 1; shift >= 0; shift-- {
		at := node % uint32(len(unseen))
		var sum int64
		for i, b := range buckets {
			sum += int64(b[at].logit()) * int64(m[i][b[at].count()]+firstWeight)
		}
		chance := squash(int32(sum >> weightShift))
		bit := value >> shift & 1
		if c != nil {
			bit = c.bit(bit, uint32(chance))
		}
		if miss := int32(bit<<probabilityBits) - chance; learn&LearnWeights != 0 && (miss > tinyError || miss < -tinyError) {
			for i, b := range buckets {
				m[i][b[at].count()] += (b[at].logit()*miss + 1<<(learnShift-1)) >> learnShift
			}
		}
		if learn&LearnCounts != 0 {
			for _, b := range buckets {
				b[at] = b[at].after(bit)
			}
		}
		node = node<<1 | bit
	}
	return node - 1<<s.Bits
}
