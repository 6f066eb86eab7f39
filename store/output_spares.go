package store

import (
	"fmt"
	"os"
	"strings"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// sparePrefix begins the name of a spare, which lies beside stagedFolder.
const sparePrefix = "left-out-"

// spares hold the bytes of the left-out files that share a block with others. Without
// them such a block could never be checked, and each try would have to fetch it again.
// They are never synced, and are safe for concurrent use for distinct entries.
type spares struct{ dir *disk.Dir }

func spareName(e *index.Entry) string {
	return fmt.Sprintf("%s%016x", sparePrefix, uint64(newFingerprint(e.Path, disk.Version{Size: e.Size})))
}

func (s spares) keep(e *index.Entry, data []byte) {
	_ = s.dir.With(spareName(e), os.O_WRONLY|os.O_CREATE, func(f *disk.File) error { // without it the block is only fetched again
		return f.WriteAt(data, 0)
	})
}

// read reports whether it could fill buf.
func (s spares) read(e *index.Entry, buf []byte) bool {
	return s.dir.With(spareName(e), os.O_RDONLY, func(f *disk.File) error {
		_, err := f.ReadAt(buf, 0)
		return err
	}) == nil
}

// keepOrRemoveSpares notes the spares that the listing can use, and removes the rest.
func (p *planner) keepOrRemoveSpares(s spares) error {
	names, err := s.dir.Names(0)
	if err != nil {
		return err
	}
	unused := map[string]bool{}
	for _, name := range names {
		if strings.HasPrefix(name, sparePrefix) {
			unused[name] = true
		}
	}
	for i := int32(0); i < int32(len(p.plan.nodes)) && len(unused) > 0; i++ {
		if p.plan.nodes[i].has(leftOut) {
			name := spareName(p.plan.entry(i))
			p.readable[i] = unused[name]
			delete(unused, name)
		}
	}
	for name := range unused {
		if err := s.dir.RemoveAll(name); err != nil {
			return err
		}
	}
	return nil
}
