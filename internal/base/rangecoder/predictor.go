package rangecoder

const (
	// MaxContexts is how many contexts may predict one symbol.
	MaxContexts = 4
	// MaxSymbolBits is the width of the widest symbol: its counters fill half a cache line.
	MaxSymbolBits = 4

	weightShift = 16     // a weight of 1 is 65536
	firstWeight = 20000  // a few agreeing contexts add up to certainty
	learnShift  = 14     // sets how fast weights move
	tinyMiss    = 1 << 6 // a prediction this close is not worth the time of learning from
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

// A mixer holds a weight for each context and each count of its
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
// of its 1<<tableBits buckets, and 256 for each mixer.
func NewPredictor(tableBits, mixers int) *Predictor {
	p := &Predictor{make([]bucket, 1<<tableBits), make([]mixer, mixers), 32 - tableBits}
	clear(p.buckets) // fresh memory faults twice if it is read before it is written
	var fresh mixer
	for i := range fresh {
		for count := range fresh[i] {
			fresh[i][count] = firstWeight
		}
	}
	for i := range p.mixers {
		p.mixers[i] = fresh
	}
	return p
}

// Clone returns a copy that learns on its own.
func (p *Predictor) Clone() *Predictor { return new(Predictor).Set(p) }

// Set makes p a copy of from, in its own memory if that is large enough, and returns p.
func (p *Predictor) Set(from *Predictor) *Predictor {
	*p = Predictor{append(p.buckets[:0], from.buckets...), append(p.mixers[:0], from.mixers...), from.shift}
	return p
}

// The odd factors of Hash.
const (
	hashFirst  = 0x9E3779B1
	hashSecond = 0x85EBCA6B
)

// Hash folds value into a context.
func Hash(context, value uint32) uint32 {
	h := (context + value + 1) * hashFirst
	return (h ^ h>>15) * hashSecond
}

func contextHash(salt uint32, i int, context uint32) uint32 {
	return Hash(context, salt*MaxContexts+uint32(i))
}

func checkOf(hash uint32) counter { return counter(hash ^ hash>>16) }

// search finds the bucket of a context that is not in its first place. Its second place is the
// neighbour. If insert is set, a new context replaces the less used of the two.
func (p *Predictor) search(hash uint32, insert bool) *bucket {
	at := hash >> p.shift
	first, second := &p.buckets[at], &p.buckets[at^1]
	switch {
	case second[0] == checkOf(hash):
		return second
	case !insert:
		return &unseen
	case second[1].count() < first[1].count():
		first = second
	}
	*first = bucket{checkOf(hash)}
	return first
}

// A Symbol says how to predict one value.
type Symbol struct {
	Bits     int      // its width, at most MaxSymbolBits
	Mixer    int      // which weights mix the contexts
	Salt     uint32   // folded into each context, to keep different symbols apart
	Contexts []uint32 // at most MaxContexts
}

// unseen stands in for the bucket of a new context while a Predictor is not learning counts. It is
// never written.
var unseen bucket

// Code codes value as s. With a nil Coder it only learns.
func (p *Predictor) Code(c *Coder, s *Symbol, value uint32, learn Learning) uint32 {
	return code(p, c, s, value, learn)
}

// Touch reads the bucket that a symbol with the given salt has for its i-th context, and so brings it
// into the CPU's cache. Several touches in a row wait for memory together. The result means nothing,
// but the caller must keep it, or the compiler leaves out the read.
func (p *Predictor) Touch(salt uint32, i int, context uint32) uint32 {
	return uint32(p.buckets[contextHash(salt, i, context)>>p.shift][0])
}

// codePortable is Code in plain Go. It defines what the assembly does.
func codePortable(p *Predictor, c *Coder, s *Symbol, value uint32, learn Learning) uint32 {
	var (
		found   [MaxContexts]*bucket
		logits  [MaxContexts]int32
		weights [MaxContexts]*int32
	)
	buckets := found[:len(s.Contexts)]
	for i, context := range s.Contexts {
		hash := contextHash(s.Salt, i, context)
		if buckets[i] = &p.buckets[hash>>p.shift]; buckets[i][0] != checkOf(hash) {
			buckets[i] = p.search(hash, learn&LearnCounts != 0)
		}
	}
	m := &p.mixers[s.Mixer]
	node := uint32(1)
	for shift := s.Bits - 1; shift >= 0; shift-- {
		at := node % uint32(len(unseen))
		var sum int64
		for i, b := range buckets {
			logits[i], weights[i] = b[at].logit(), &m[i][b[at].count()]
			sum += int64(logits[i]) * int64(*weights[i])
		}
		chance := squash(int32(sum >> weightShift))
		bit := value >> shift & 1
		if c != nil {
			bit = c.bit(bit, uint32(chance))
		}
		node = node<<1 | bit
		miss := int32(bit<<probabilityBits) - chance
		if learn == 0 || -tinyMiss < miss && miss < tinyMiss {
			continue
		}
		if learn&LearnWeights != 0 {
			for i := range buckets {
				*weights[i] += (logits[i]*miss + 1<<(learnShift-1)) >> learnShift
			}
		}
		if learn&LearnCounts != 0 {
			for _, b := range buckets {
				b[at] = b[at].after(bit)
			}
		}
	}
	return node - 1<<s.Bits
}
