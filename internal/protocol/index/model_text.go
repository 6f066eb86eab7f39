package index

const (
	// repeatBytes is how many bytes must recur before the text is taken to repeat.
	repeatBytes = 4
	maxRepeat   = 16 // a longer repeat is no surer
	maxSeenBits = 16
	noGuess     = 256
)

// A nameText is the names and link targets of a page so far, each ended by a NUL,
// and the contexts that they give for the next byte.
type nameText struct {
	bytes  []byte
	recent uint32 // the last four, the newest lowest

	word   uint32 // a hash of the letters since the last other byte, without their case
	name   uint32 // a hash of the current name
	suffix uint32 // a hash of the current name from its last dot; 0 before any dot

	seen      []int32 // by the hash of recent: the length of bytes when it was last seen
	seenShift int
	repeatAt  int    // where the earlier text that is being repeated goes on; 0 if none is
	repeated  uint32 // how many bytes of it have been repeated
}

func newNameText(seenBits int) nameText {
	seenBits = min(seenBits, maxSeenBits)
	return nameText{seen: make([]int32, 1<<seenBits), seenShift: 32 - seenBits}
}

// guess returns the next byte if the text goes on repeating itself, or noGuess.
func (t *nameText) guess() uint32 {
	if t.repeatAt == 0 {
		return noGuess
	}
	return uint32(t.bytes[t.repeatAt])
}

func (t *nameText) add(b uint32) {
	if t.guess() == b {
		t.repeatAt, t.repeated = t.repeatAt+1, min(t.repeated+1, maxRepeat)
	} else {
		t.repeatAt, t.repeated = 0, 0
	}
	t.bytes, t.recent = append(t.bytes, byte(b)), t.recent<<8|b
	t.findRepeat()

	if lower := b | 0x20; 'a' <= lower && lower <= 'z' {
		t.word = hash(t.word, lower)
	} else {
		t.word = 0
	}
	t.name = hash(t.name, b)
	if b == '.' {
		t.suffix = 1
	} else if t.suffix != 0 {
		t.suffix = hash(t.suffix, b)
	}
}

func (t *nameText) findRepeat() {
	slot := hash(0, t.recent) >> t.seenShift
	if t.repeatAt == 0 {
		at, length := int(t.seen[slot]), 0
		for length < min(at, maxRepeat) && t.bytes[at-1-length] == t.bytes[len(t.bytes)-1-length] {
			length++
		}
		if length >= repeatBytes {
			t.repeatAt, t.repeated = at, uint32(length)
		}
	}
	t.seen[slot] = int32(len(t.bytes))
}
