package index

import "strings"

// A path is coded as how many folders it climbs out of, and then the rest: as a rule
// one name. That name is predicted from its sibling, the name before it in its folder,
// and from the text of all the names so far.

// codePath codes the path that follows previous.
func (m *listingModel) codePath(path string, previous *Entry) string {
	from := previous.Path
	if previous.Kind == Folder {
		from += "/"
	}
	kept := m.codeClimb(path, from)
	sibling, _, _ := strings.Cut(from[len(kept):], "/")
	m.textLeft -= len(kept)
	rest := m.codeName(strings.TrimPrefix(path, kept), sibling)
	if m.coder.Decoding() {
		return kept + string(rest)
	}
	return path
}

// folderOf returns path up to and with its last slash.
func folderOf(path string) string { return path[:strings.LastIndexByte(path, '/')+1] }

// codeClimb codes how many of from's folders path is outside of, and returns the folders that both
// share.
func (m *listingModel) codeClimb(path, from string) (kept string) {
	kept = folderOf(from)
	initial := byteAt(from, len(kept)) // names are sorted, so a late letter ends a folder
	m.climbed = min(m.climbed, 2)
	var climbed uint32
	for kept != "" && m.flag(topicClimb, climbed, !strings.HasPrefix(path, kept), initial<<8|m.climbed, m.text.name, m.text.guess()<<8|initial) {
		outer := folderOf(kept[:len(kept)-1])
		initial, kept, climbed = byteAt(kept, len(outer)), outer, climbed+1
	}
	m.climbed = climbed
	return kept
}

// byteAt returns a byte of s, which is taken to end in NULs.
func byteAt(s string, i int) uint32 {
	if i < len(s) {
		return uint32(s[i])
	}
	return 0
}

// codeName codes a name or a link's target. The result is valid until the next call.
func (m *listingModel) codeName(name, sibling string) []byte {
	start := len(m.text.bytes)
	m.text.name, m.text.suffix = 0, 0
	m.codeShared(name, sibling)
	beside := m.shared // the place in sibling that lines up with the next byte
	for i := m.shared; ; i++ {
		if m.failed = m.failed || i > min(m.textLeft, MaxPath); m.stopped() {
			return nil
		}
		b := m.codeByte(byteAt(name, i), byteAt(sibling, beside), i == m.shared)
		if m.text.add(b); b == 0 {
			m.textLeft -= i
			return m.text.bytes[start : start+i]
		}
		beside = lineUp(sibling, beside, byte(b))
	}
}

// codeShared codes, a flag for each byte, how far name starts like its sibling.
func (m *listingModel) codeShared(name, sibling string) {
	t, before := &m.text, m.shared
	for m.shared = 0; m.shared < len(sibling); m.shared++ {
		i, b := m.shared, uint32(sibling[m.shared])
		repeat := t.repeated/4<<1 | bitOf(t.guess() == b)
		position := uint32(min(i, 31)<<16|min(before, 31)<<8) | repeat
		around := t.recent<<24 | b<<16 | byteAt(sibling, i+1)<<8
		if !m.flag(topicShared, 0, byteAt(name, i) == b, position, around, hash(t.word, b<<8|repeat)) {
			return
		}
		t.add(b)
	}
}

// codeByte codes a byte after the shared start. beside is the sibling's byte at that place.
func (m *listingModel) codeByte(b, beside uint32, first bool) uint32 {
	t, guess := &m.text, m.text.guess()
	word, kind := hash(t.word, t.suffix), topicByte
	switch {
	case first:
		kind = topicFirstByte
	case guess == noGuess:
	case m.flag(topicRepeats, 0, b == guess, t.repeated<<1|bitOf(guess == beside), t.recent<<16|guess, hash(word, guess<<8|beside)):
		return guess
	default:
		kind = topicOtherByte
	}
	contexts := [...]uint32{t.recent << 16, word, t.recent<<24 | guess, beside<<1 | bitOf(first)}
	high := m.symbolIn(kind, topicByte, 4, 0, b>>4, contexts[:])
	return high<<4 | m.symbolIn(kind+1, topicByte, 4, 1+high, b, contexts[:])
}

// lineUp moves a place in sibling past the byte b, so that the parts of the two
// names stay side by side, as in zerrors_linux_386.go and zerrors_netbsd_386.go.
func lineUp(sibling string, at int, b byte) int {
	switch {
	case at == len(sibling):
		return at
	case isSeparator(b):
		return at + strings.IndexByte(sibling[at:], b) + 1
	case isSeparator(sibling[at]):
		return at
	}
	return at + 1
}

func isSeparator(b byte) bool { return b == '_' || b == '.' || b == '-' }
