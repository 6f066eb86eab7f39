package index

const byteTopics = 2

type nameModel struct{ nameHash, suffixHash uint32 }

func newNameModel(int) nameModel { return nameModel{} }

func (m *listingModel) codePath(path string, previous *Entry) string {
	n := 0
	for n < min(len(path), len(previous.Path)) && path[n] == previous.Path[n] {
		n++
	}
	n = int(m.limited(topicClimb, uint64(n), uint64(len(previous.Path)), 0))
	m.textLeft -= n
	return previous.Path[:n] + m.codeTarget(path[min(n, len(path)):])
}

func (m *listingModel) codeTarget(text string) string {
	var out []byte
	for last := uint32(0); !m.stopped(); m.textLeft-- {
		var b uint32
		if len(out) < len(text) {
			b = uint32(text[len(out)])
		}
		contexts := []uint32{last << 24, last << 16, last << 8}
		high := m.symbol(topicByte, 4, 0, b>>4, contexts...)
		if last = last<<8 | high<<4 | m.symbol(topicByte+1, 4, high, b, contexts...); byte(last) == 0 {
			break
		}
		out, m.failed = append(out, byte(last)), m.textLeft <= 0
	}
	return string(out)
}
