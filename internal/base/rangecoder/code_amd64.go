//go:build !purego

package rangecoder

// code is codePortable, unrolled for each number of contexts. It leaves to codePortable
// a symbol that is out of range, and an encoder whose output may have to grow.
//
//go:noescape
func code(p *Predictor, c *Coder, s *Symbol, value uint32, learn Learning) uint32

// maxSymbolBytes is the most that one symbol adds to an encoder's output.
const maxSymbolBytes = MaxSymbolBits * windowBytes //nolint:unused // the assembly uses it

// A counterRule is counter.after for one bit, multiplied out for each count. The top 12 bits
// of counter*keep + add are the new chance.
type counterRule struct { //nolint:unused // the assembly uses it
	keep, add, nextCount [counts]int32
}

var counterRules = func() (rules [2]counterRule) { //nolint:unused // the assembly uses it
	for bit := range rules {
		r, target := &rules[bit], int32(bit)*(counterRange-1)-counterRange/2
		for count, step := range steps {
			r.keep[count] = 1<<16 - step
			r.add[count] = (target*step+1<<15)<<countBits - int32(count)*r.keep[count]
			r.nextCount[count] = int32(min(count+1, counts-1))
		}
	}
	return rules
}()
