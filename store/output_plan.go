package store

import (
	"io/fs"
	"slices"
	"sort"
	"sync/atomic"

	"downpour/internal/base/fault"
	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// A plan says, for each entry of a listing, what has its name in Out and how far
// the entry is on its way there. A planner makes it, and publications carry it out.
type plan struct {
	out       *disk.Dir
	overwrite bool
	warn      warnFunc

	layout    *index.Layout // nil until the survey
	nodes     []node        // one for each entry
	classes   []int         // where each class of entries starts, then their number
	oldSizes  []int64       // of each entry's old file, or nil if none looks changed
	published []fingerprint // of what earlier tries published, sorted
	inherited []int32       // entries that earlier tries published since the last delivery
	omitted   omissions

	shut      map[int32]fs.FileMode // the modes of the folders in Out that their owner may not change or enter
	shutMarks map[fingerprint]bool  // those that are saved and not undone
	mirrored  map[int32]bool        // for a folder that gives another group than its parent, whether its staged twin does too
	warned    nodeFlag              // the shortfalls that have had their warning
}

// top is the parent of an entry that lies directly in Out.
const top = -1

// A node is what is known of one entry.
type node struct {
	seen   sighting     // of the old file while unchanged is set, then of the staged one, and at last of the published one
	sum    uint64       // contentHash of a file that lies in one block
	parent int32        // its folder's entry, or top
	left   int32        // a file's blocks that are missing; a folder's children with content that are not ready
	flags  atomic.Int32 // of type nodeFlag
}

type nodeFlag = int32

const (
	surveyed    nodeFlag = 1 << iota
	occupied             // something that is not a folder has the final name
	hasOld               // it is a regular file
	unchanged            // it matches the listing as far as it has been compared
	replaceable          // it may be replaced
	inOut                // the folder exists under its final name
	staged               // the staged file or folder exists
	leftover             // the staged file is from an earlier try
	sized                // the staged file of several blocks has its length and its fingerprint
	mustReread           // the staged file must be read again before it is published
	dirty                // the file is in unsynced
	nameSynced           // the staged name is durable
	moved                // renamed into Out by the publication under way
	settled              // the entry is under its final name, with its mode and mtime, and synced
	logged               // the path is in the change log
	screened             // the file system has been asked whether it can hold the entry
	leftOut              // it cannot
	folderInWay          // a folder has the final name of this file or link, and is to be moved aside
	keepsMode            // it is the receiver's own, so its mode is not to be set
	foreign              // the folder was there, and no try of this transfer made it
	hasStandIn           // the staged folder holds an empty one, which is to get its final name
	marked               // the folder's mark is among the published fingerprints, if it needs one

	private      // what has the final name may not be searched
	searchable   // the old file may be searched for the chunks of blocks
	looksChanged // it has another size or mtime than is listed
	oldKept      // it has been replaced, and a link to it is kept

	// The ways in which an entry falls short of its listed mode and mtime.
	hasOwnMode // it keeps another mode
	sharedAsIs // it was left alone, since it has other hard links
	lacksMode  // the system did not set it
	lacksMTime // the system did not set it, or not exactly
	lacksSetID // a setuid or setgid bit is listed

	anyShortfall = hasOwnMode | sharedAsIs | lacksMode | lacksMTime | lacksSetID
)

func (n *node) has(f nodeFlag) bool { return n.flags.Load()&f != 0 }
func (n *node) set(f nodeFlag)      { n.flags.Or(f) }
func (n *node) clear(f nodeFlag)    { n.flags.And(^f) }

func (p *plan) entry(i int32) *index.Entry { return &p.layout.Entries[i] }

// find returns the entry with a path.
func (p *plan) find(path string) (int32, bool) {
	for c, start := range p.classes[:len(p.classes)-1] {
		class := p.layout.Entries[start:p.classes[c+1]]
		i, found := sort.Find(len(class), func(i int) int { return index.ComparePaths(path, class[i].Path) })
		if found {
			return int32(start + i), true
		}
	}
	return 0, false
}

// isOwn reports whether an earlier try published the file with this fingerprint.
func (p *plan) isOwn(s fingerprint) bool {
	_, found := slices.BinarySearch(p.published, s)
	return found
}

// markDifferent notes that an entry is not what has its name now, and fails if that may not be replaced.
func (p *plan) markDifferent(i int32) error {
	n := &p.nodes[i]
	if n.has(occupied) && !n.has(replaceable) {
		return differs(p.out, p.entry(i).Path)
	}
	n.clear(unchanged)
	return nil
}

func differs(out *disk.Dir, path string) error {
	return fault.New(ErrInTheWay, "%q exists and differs from what is sent: move it away, or give --overwrite", out.Path(path))
}

// mayReplace reports whether an entry may replace what has its name now. A file that
// an earlier try published stops being the transfer's own once somebody else writes it.
func (p *plan) mayReplace(i int32, dir *disk.Dir, name string) bool {
	if p.overwrite || !p.nodes[i].has(replaceable) {
		return p.overwrite
	}
	info, err := dir.Lstat(name)
	return err == nil && p.isOwn(fingerprintOf(p.entry(i).Path, info))
}

// takeInherited returns the paths of the inherited entries, once.
func (p *plan) takeInherited() (paths []string) {
	for _, i := range p.inherited {
		paths = append(paths, p.entry(i).Path)
	}
	p.inherited = nil
	return paths
}
