package form

const (
	// A probe looks at probeWindows stretches of probeWindow bytes, spread over a block.
	probeWindows = 32
	probeWindow  = 256
	// In a window of random bytes, 127.5 pairs are equal on average, give or take 11. One
	// with more than skewedPairs is not random.
	skewedPairs = 200
)

// LooksRandom reports whether a sample of a block has no byte that is much more common than
// others. It takes a few microseconds, and overlooks random data that repeats.
func LooksRandom(block []byte) bool {
	if len(block) < probeWindow {
		return false
	}
	for i := range probeWindows {
		var seen [256]uint16
		pairs := 0
		for _, b := range block[(len(block)-probeWindow)*i/(probeWindows-1):][:probeWindow] {
			pairs += int(seen[b])
			seen[b]++
		}
		if pairs > skewedPairs {
			return false
		}
	}
	return true
}
