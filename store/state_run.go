package store

import "slices"

// SaveRun keeps data, which the store does not look into, in place of what it was
// given before. The next Checkpoint makes it durable, and so does Finish before
// it renames anything. Deliver deletes it, as does an adoption by another
// listing. A stream keeps none, since it cannot resume.
func (t *Transfer) SaveRun(data []byte) error {
	if t.offer.Stream {
		return nil
	}
	return t.use(func() error { return t.state.append(runFile, appendFrame(nil, data)) })
}

// SavedRuns returns what SaveRun was last given, for each unfinished transfer that
// no process holds, oldest first. It warns of what it cannot read.
func (s *Store) SavedRuns() (runs [][]byte) {
	dirs, err := s.findDirs()
	var all []savedTransfer
	if dirs != nil {
		defer dirs.close()
		all, err = dirs.scan()
	}
	if err != nil {
		s.warn("cannot look for transfers to finish: %v", err)
	}
	for _, seen := range slices.Backward(all) {
		if seen.active || seen.header == nil {
			continue
		}
		dir, err := dirs.state.Sub(folderName(statePrefix, seen.receiver))
		if err != nil {
			continue // another process has removed it just now
		}
		if payloads := (&stateFiles{dir: dir, warn: s.warn}).read(runFile); len(payloads) > 0 {
			runs = append(runs, payloads[len(payloads)-1])
		}
		dir.Close()
	}
	return runs
}
