package store

import (
	"bytes"
	"slices"
)

// SaveRun keeps data, which the store does not look into, in place of what it was
// given before. The next Checkpoint makes it durable, and so does Finish before
// it renames anything. Deliver deletes it, as does an adoption by another
// listing. A stream keeps none, since it cannot resume.
func (t *Transfer) SaveRun(data []byte) error {
	if t.offer.Stream {
		return nil
	}
	owner := t.store.owner()
	return t.use(func() error { return t.state.append(runFile, appendFrame(nil, append(owner[:], data...))) })
}

// SavedRuns returns what SaveRun was last given, for each unfinished transfer that
// no process holds, oldest first. It warns of what it cannot read, and of the runs
// that were saved with another Options.Subscriber, which it leaves alone.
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
	owner := s.owner()
	for _, seen := range slices.Backward(all) {
		if seen.active || seen.header == nil {
			continue
		}
		dir, err := dirs.state.Sub(folderName(statePrefix, seen.receiver))
		if err != nil {
			continue // another process has removed it just now
		}
		payloads := (&stateFiles{dir: dir, warn: s.warn}).read(runFile)
		dir.Close()
		if len(payloads) == 0 {
			continue
		}
		if run, own := bytes.CutPrefix(payloads[len(payloads)-1], owner[:]); own {
			runs = append(runs, run)
		} else {
			s.warn("%s was publishing %q: start it again, or run `downpour clean` to drop all unfinished transfers", otherOwner, seen.header.name)
		}
	}
	return runs
}
