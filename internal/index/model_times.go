package index

func (m *listingModel) codeTimes(entries []Entry) {
	var last int64
	for i := range entries {
		step := entries[i].MTime - last
		coded := m.number(topicTimeStep, uint64(step<<1^step>>63), 0)
		if last += int64(coded>>1) ^ -int64(coded&1); m.coder.Decoding() {
			entries[i].MTime = last
		}
	}
}
