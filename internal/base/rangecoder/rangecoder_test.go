package rangecoder

import (
	"bytes"
	"math"
	"math/rand/v2"
	"reflect"
	"testing"
)

const learnAll = LearnCounts | LearnWeights

func TestBitsRoundTripNearTheirEntropy(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 1))
		n := random.IntN(2000)
		bits, chances := make([]uint32, n), make([]uint32, n)
		encoder, entropy := NewEncoder(nil), 0.0
		for i := range bits {
			chances[i] = []uint32{1, math.MaxUint16, 1 + random.Uint32N(math.MaxUint16)}[random.IntN(3)]
			chance := float64(chances[i]) / (1 << probabilityBits)
			if random.Float64() < max(0.01, min(chance, 0.99)) {
				bits[i] = 1
			} else {
				chance = 1 - chance
			}
			entropy -= math.Log2(chance) / 8
			encoder.bit(bits[i], chances[i])
		}
		data := encoder.Finish()
		if float64(len(data)) > entropy+3 {
			t.Errorf("seed %d: %d bytes for an entropy of %.1f", seed, len(data), entropy)
		}
		padding := make([]byte, seed%6)
		decoder := NewDecoder(append(data, padding...))
		for i, want := range bits {
			if decoder.bit(0, chances[i]) != want || decoder.Overrun() {
				t.Fatalf("seed %d: bit %d is wrong, or past the end", seed, i)
			}
		}
		if rest, ok := decoder.End(); !ok || !bytes.Equal(rest, padding) {
			t.Fatalf("seed %d: End() = %v, %v", seed, rest, ok)
		}
	}
}

func TestUniformCodesEveryValueInItsShare(t *testing.T) {
	for _, n := range []uint32{1, 2, 3, 1000, 1 << 16} {
		encoder := NewEncoder(nil)
		for value := range n {
			encoder.Uniform(value, n)
		}
		data := encoder.Finish()
		if want := float64(n) * math.Log2(float64(n)) / 8; math.Abs(float64(len(data))-want) > 2+want/1000 {
			t.Errorf("n = %d: %d bytes, want %.0f", n, len(data), want)
		}
		decoder := NewDecoder(data)
		for value := range n {
			if got := decoder.Uniform(0, n); got != value {
				t.Fatalf("n = %d: got %d, want %d", n, got, value)
			}
		}
	}
}

func TestCountersMoveTowardTheBitAndNeverWrap(t *testing.T) {
	for i := math.MinInt16; i <= math.MaxInt16; i++ {
		c := counter(i)
		down, up := c.after(0), c.after(1)
		if down.logit() > c.logit() || up.logit() < c.logit() || up.count() != min(c.count()+1, counts-1) {
			t.Fatalf("counter %#x becomes %#x or %#x", c, down, up)
		}
	}
}

// codeCycle codes symbols that each follow from the one before, beside a useless context.
func codeCycle(p *Predictor, c *Coder, learn Learning) (right bool) {
	noise, last, right := rand.New(rand.NewPCG(1, 1)), uint32(0), true
	for range 4000 {
		want := (5*last + 3) % 16
		last = p.Code(c, &Symbol{Bits: 4, Contexts: []uint32{last << 8, noise.Uint32N(8) << 8}}, want, learn)
		right = right && last == want
	}
	return right
}

func TestPredictorLearnsOnlyWhenAsked(t *testing.T) {
	size := func(p *Predictor, learn Learning) int {
		c := NewEncoder(nil)
		codeCycle(p, &c, learn)
		return len(c.Finish())
	}
	fresh := NewPredictor(8, 1)
	taught := fresh.Clone()
	if got := size(taught, learnAll); got > 50 {
		t.Errorf("a cycle takes %d bytes while it is learned", got)
	}
	if got := size(taught, 0); got > 20 {
		t.Errorf("a cycle takes %d bytes once it is learned", got)
	}
	if got := size(fresh, 0); got < 2000 || got > 2002 {
		t.Errorf("4000 half bytes take %d bytes with nothing learned", got)
	}
}

func TestPredictorRoundTripsInATableThatIsTooSmall(t *testing.T) {
	encoder := NewEncoder(nil)
	codeCycle(NewPredictor(1, 1), &encoder, learnAll)
	decoder := NewDecoder(encoder.Finish())
	if !codeCycle(NewPredictor(1, 1), &decoder, learnAll) {
		t.Error("the symbols changed")
	}
}

// Small tables make contexts share and evict buckets, and extreme weights reach the ends of squash.
func TestCodeMatchesItsPlainTwin(t *testing.T) {
	for seed := range uint64(60) {
		random := rand.New(rand.NewPCG(seed, 2))
		fast := NewPredictor(1+random.IntN(8), 3)
		for i := range fast.mixers[0] {
			for count := range counts {
				fast.mixers[0][i][count] = int32(random.Uint32()) >> (seed % 16)
			}
		}
		noise := make([]byte, random.IntN(600))
		for i := range noise {
			noise[i] = byte(random.Uint32())
		}
		plain := fast.Clone()
		coders := [][2]*Coder{{}, {new(NewEncoder(nil)), new(NewEncoder(nil))}, {new(NewDecoder(noise)), new(NewDecoder(noise))}}
		for i := range 3000 {
			s := &Symbol{Bits: random.IntN(MaxSymbolBits + 1), Mixer: random.IntN(3), Salt: random.Uint32N(2) << 29}
			for range random.IntN(MaxContexts + 1) {
				s.Contexts = append(s.Contexts, -random.Uint32N(4))
			}
			c, learn := coders[random.IntN(len(coders))], Learning(random.IntN(4))
			value := random.Uint32() >> random.IntN(200)
			if got, want := fast.Code(c[0], s, value, learn), codePortable(plain, c[1], s, value, learn); got != want {
				t.Fatalf("seed %d: symbol %d is %d, want %d", seed, i, got, want)
			}
		}
		if !reflect.DeepEqual(fast, plain) || unseen != (bucket{}) {
			t.Fatalf("seed %d: the predictors differ", seed)
		}
		for _, c := range coders {
			if !reflect.DeepEqual(c[0], c[1]) {
				t.Fatalf("seed %d: the coder is %+v, want %+v", seed, c[0], c[1])
			}
		}
	}
}

func TestEveryCounterLearnsAsDefined(t *testing.T) {
	p, s := NewPredictor(1, 1), &Symbol{Bits: 1, Contexts: []uint32{0}}
	p.mixers[0] = mixer{} // every bit is a surprise
	b := p.search(Hash(0, 0), true)
	for i := math.MinInt16; i <= math.MaxInt16; i++ {
		for bit := range uint32(2) {
			b[1] = counter(i)
			if p.Code(nil, s, bit, LearnCounts); b[1] != counter(i).after(bit) {
				t.Fatalf("counter %#x becomes %#x after a %d, want %#x", i, b[1], bit, counter(i).after(bit))
			}
		}
	}
}

func TestAnEncoderStaysWithinItsBuffer(t *testing.T) {
	for room := range 40 {
		memory := make([]byte, 80)
		c, p := NewEncoder(memory[:0:room]), NewPredictor(4, 1)
		for i := range uint32(100) {
			p.Code(&c, &Symbol{Bits: 4, Contexts: []uint32{i}}, 7*i, learnAll)
		}
		if !bytes.Equal(memory[room:], make([]byte, len(memory)-room)) {
			t.Fatalf("an encoder wrote past %d bytes", room)
		}
	}
}
