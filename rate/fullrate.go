package rate

// A fullRate is the rate that gets through while the link is full. It is an average, so that jitter
// does not make its best too high.
type fullRate struct {
	mean, best Rate
	samples    int // counted up to fullMemory
}

// fullMemory is how many samples a fullRate rests on.
const fullMemory = 8

func (f *fullRate) add(through Rate) {
	if through*decrease > f.mean {
		f.samples = 0 // another flow has ended, or the path has become faster
	}
	if f.known() {
		through = max(through, f.mean*decrease) // a stall can lower one sample by any amount
	}
	f.samples = min(f.samples+1, fullMemory)
	if f.mean += (through - f.mean) / Rate(f.samples); f.samples >= fullMemory/2 {
		f.best = max(f.best, f.mean)
	}
}

func (f *fullRate) known() bool { return f.samples == fullMemory }

// limitTo forgets a best rate that is clearly above the capacity, since the path has become slower. The
// capacity may be as high as atMost.
func (f *fullRate) limitTo(capacity, atMost Rate) {
	const clearFall = 0.85
	if capacity < f.best*clearFall && atMost < f.best {
		f.best, f.mean = capacity, min(f.mean, capacity)
	}
}
