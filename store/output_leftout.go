package store

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"downpour/internal/base/fault"
	"downpour/internal/protocol/index"
)

// ErrLeftOut means that the file system cannot hold some entries. From Finish it also
// means that all the others are published. Another try on that file system gets no further.
var ErrLeftOut = errors.New("the file system cannot hold some entries")

// probeFolder is the scratch folder beside stagedFolder. Their names are equally long, so the same paths fit in both.
const probeFolder = "probe"

// maxCauses is how many causes a message tells apart.
const maxCauses = 6

// A screen leaves out of a plan the entries that the file system cannot hold. An entry
// has to fit both where it is staged and where it is published. It is for one goroutine.
type screen struct {
	plan       *plan
	at         cursors
	temporary  string // the name of a scratch folder in one of the user's folders
	staging    *probe
	mounts     map[int32]*probe // for the folders in Out that are mount points
	lookalikes map[int32][]int32
}

func (s *screen) close() error {
	err := s.staging.close()
	for _, p := range s.mounts {
		err = cmp.Or(err, p.close())
	}
	return err
}

// noteMount says that a folder is on another file system than its parent.
func (s *screen) noteMount(folder int32) {
	s.mounts[folder] = newProbe(s.plan.out, s.plan.entry(folder).Path, s.temporary)
}

// admits reports whether an entry can be held, and leaves it out if not. Its folder must have been examined.
func (s *screen) admits(i int32) (bool, error) {
	n := &s.plan.nodes[i]
	var err error
	switch {
	case n.parent != top && s.plan.nodes[n.parent].has(leftOut):
		n.set(leftOut)
	case n.has(screened):
	case s.lookalikes[i] != nil:
		err = s.screenLookalikes(s.lookalikes[i])
	default:
		err = s.screenAlone(i)
	}
	return err == nil && !n.has(leftOut), err
}

func (s *screen) screenAlone(i int32) error {
	s.plan.nodes[i].set(screened)
	cause, err := s.fault(i)
	if cause != "" && err == nil {
		s.plan.leaveOut(i, cause)
	}
	return err
}

func (s *screen) fault(i int32) (cause string, err error) {
	e := s.plan.entry(i)
	if !isSafeName(path.Base(e.Path), runtime.GOOS) {
		return "Windows does not allow such a name", nil
	}
	if cause, err = s.staging.fault(e, e.Path); cause != "" || err != nil || len(s.mounts) == 0 {
		return cause, err
	}
	for f := s.plan.nodes[i].parent; f != top; f = s.plan.nodes[f].parent {
		if p := s.mounts[f]; p != nil {
			return p.fault(e, e.Path[len(p.parent)+1:])
		}
	}
	return "", nil
}

// screenLookalikes keeps one entry of those that the file system takes for the same.
func (s *screen) screenLookalikes(group []int32) error {
	folder := s.plan.nodes[group[0]].parent
	present, err := s.namesIn(folder)
	var first, last []int32 // one that is there already keeps its place
	for _, i := range group {
		if err = cmp.Or(err, s.screenAlone(i)); s.plan.nodes[i].has(leftOut) {
			continue
		}
		if slices.Contains(present, path.Base(s.plan.entry(i).Path)) {
			first = append(first, i)
		} else {
			last = append(last, i)
		}
	}
	if err != nil || len(last) == 0 {
		return err
	}
	group = slices.Concat(first, last)
	if err := s.leaveOutTaken(s.staging, group); err != nil {
		return err
	}
	for folder != top && !s.plan.nodes[folder].has(inOut) {
		folder = s.plan.nodes[folder].parent
	}
	if folder == top {
		return nil
	}
	p := s.mounts[folder] // a single folder may ignore case, so each is asked itself
	if p != nil {
		return s.leaveOutTaken(p, group)
	}
	p = newProbe(s.plan.out, s.plan.entry(folder).Path, s.temporary)
	return cmp.Or(s.leaveOutTaken(p, group), p.close())
}

// namesIn returns the names that a folder of the listing has in Out.
func (s *screen) namesIn(folder int32) ([]string, error) {
	if folder == top {
		return s.plan.out.Names(0)
	} else if !s.plan.nodes[folder].has(inOut) {
		return nil, nil
	}
	dir, err := s.at.out.Enter(s.plan.entry(folder).Path)
	if err != nil {
		return nil, err
	}
	return dir.Names(0)
}

func (s *screen) leaveOutTaken(p *probe, group []int32) error {
	names := make([]string, len(group))
	for k, i := range group {
		names[k] = path.Base(s.plan.entry(i).Path)
	}
	taken, err := p.taken(names)
	for k, i := range group {
		if taken[k] && !s.plan.nodes[i].has(leftOut) {
			s.plan.leaveOut(i, "it allows no two names that differ only in case or Unicode form")
		}
	}
	return err
}

// omissions name the entries that are left out, by their causes. The survey finds
// nearly all, and a publication may add more while blocks are being checked.
type omissions struct {
	any atomic.Bool

	mu     sync.Mutex
	causes []string
	named  map[string]*tally // by cause
}

func (p *plan) leaveOut(i int32, cause string) {
	o := &p.omitted
	o.mu.Lock()
	defer o.mu.Unlock()
	p.nodes[i].set(leftOut)
	if !o.any.Swap(true) {
		o.named = map[string]*tally{}
	}
	if o.named[cause] == nil && len(o.causes) >= maxCauses {
		cause = "other causes"
	}
	if o.named[cause] == nil {
		o.causes, o.named[cause] = append(o.causes, cause), &tally{}
	}
	name := p.entry(i).Path
	if p.entry(i).Kind == index.Folder {
		name += "/"
	}
	o.named[cause].add(name)
}

// leftOutError returns an ErrLeftOut that names the entries by their causes, or nil if none is left out.
func (p *plan) leftOutError() error {
	o := &p.omitted
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.causes) == 0 {
		return nil
	}
	count := 0
	for i := range p.nodes {
		if p.nodes[i].has(leftOut) {
			count++
		}
	}
	var parts []string
	for _, cause := range o.causes {
		parts = append(parts, fmt.Sprintf("%s: %v", cause, o.named[cause]))
	}
	return fault.New(ErrLeftOut, "left out %d of %d entries that the file system cannot hold: %s", count, len(p.nodes), strings.Join(parts, "; "))
}

// leavesOut reports whether a block holds nothing but files that are left out, so that nobody needs its bytes.
func (p *plan) leavesOut(block uint32) bool {
	if !p.omitted.any.Load() || block >= p.layout.Blocks() {
		return false
	}
	for piece := range p.layout.Pieces(block) {
		if !p.nodes[piece.Entry].has(leftOut) {
			return false
		}
	}
	return true
}
