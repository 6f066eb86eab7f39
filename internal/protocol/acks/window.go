package acks

const (
	wordBits = 64
	// windowWords is the smallest power of two that tolerates reordering by 2,048 packets,
	// wherever the highest number falls in its word.
	windowWords = 64
)

// A Window filters duplicates and replays among one speaker's packets. It
// remembers at least the 4,032 numbers below the highest.
type Window struct {
	top  uint64              // the word that holds the highest number
	seen [windowWords]uint64 // a ring of bits, by sequence number
}

// Accept reports whether seq is new, and records it. A number that is too old to check
// is refused. Call it only for a packet that passed its checksum or tag, because one
// corrupt, very high number would make all real ones look too old.
func (w *Window) Accept(seq uint64) bool {
	word, bit := seq/wordBits, uint64(1)<<(seq%wordBits)
	if word > w.top {
		for i := range min(word-w.top, windowWords) {
			w.seen[(word-i)%windowWords] = 0
		}
		w.top = word
	} else if w.top-word >= windowWords {
		return false
	}
	seen := &w.seen[word%windowWords]
	fresh := *seen&bit == 0
	*seen |= bit
	return fresh
}
