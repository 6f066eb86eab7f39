package relist

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

const (
	// maxHold is how long a change waits for its file to rest, unless the rest itself is longer.
	maxHold = time.Minute
	// maxGather is how long changes that are ready wait for files that have been written only
	// once, so that files which came together are sent together.
	maxGather = 5 * time.Second
	// restAfterFailure is how long a file that could not be sent must rest if no rest was asked for.
	restAfterFailure = 5 * time.Second
	// clockSlack is how far in the future an mtime may lie, and still be taken for a recent one.
	clockSlack = time.Second
	// maxCuts is how many transfers in a row may be cut short for a new listing.
	maxCuts = 2
	// maxCulprits bounds the files that are remembered for having ended a transfer.
	maxCulprits = 10_000
)

// A ChangeKind says what a change has to wait for.
type ChangeKind uint8

// The kinds of change.
const (
	FileChange   ChangeKind = iota // a file is new or was written, and has to rest
	FolderChange                   // it waits for the files, since they are its usual cause
	OtherChange                    // it need not wait
)

// A Change is a path that differs from what is being sent.
type Change struct {
	Path string
	Kind ChangeKind
	// Version differs after each write to a file.
	Version uint64
}

// A Settler decides when a loop or a server takes up changes, and which files it holds back
// meanwhile. A file is held until it has rested, or has been held for maxHold.
//
// A new listing ends the transfer that is running. So that busy files cannot starve the
// others, only maxCuts transfers are cut short. After that all changes wait until one has been delivered.
//
// A receiver of one transfer passes over a listing that is [Settler.Provisional]. It waits only for
// the files that the first such listing held back, so the wait ends even if new files keep
// coming. The listing that ends the wait is not cut short, and no new wait begins until one has been delivered.
type Settler struct {
	rest   time.Duration
	unsent map[string]*unsentChange
	// restless has the files that are sent as they stand because they never rest, and when each last changed.
	restless map[string]time.Duration
	// provisional says that the present listing lacks an awaited file. owed says that
	// some listing did, and that no other kind has been delivered since.
	provisional, owed bool
	// cuts counts the transfers that were cut short since the last that was delivered.
	cuts int
	// culprits have ended a transfer by changing. failures counts those transfers since the last that was delivered.
	culprits map[string]bool
	failures int
}

type unsentChange struct {
	Change
	first, last time.Duration // when it was first noticed, and when it last changed
	rest        time.Duration
	// busy says that it has changed again or was held back, and told that TakeWaiting has returned it.
	busy, told bool
	// awaited says that receivers of one transfer are waiting for it.
	awaited bool
}

// NewSettler returns a settler for files that must rest for the given time, which may be 0.
func NewSettler(rest time.Duration) *Settler {
	return &Settler{rest: rest, unsent: map[string]*unsentChange{}, restless: map[string]time.Duration{}, culprits: map[string]bool{}}
}

func (u *unsentChange) overdueAt() time.Duration { return u.first + max(maxHold, u.rest) }

// readyAt returns when a change may be sent, if it does not change again.
func (u *unsentChange) readyAt() time.Duration {
	if u.Kind != FileChange {
		return u.first
	}
	return min(u.last+u.rest, u.overdueAt())
}

func (s *Settler) note(now time.Duration, c Change) *unsentChange {
	u := s.unsent[c.Path]
	if u == nil {
		u = &unsentChange{Change: c, first: now, last: now, rest: s.rest}
		s.unsent[c.Path] = u
	} else if u.Change != c {
		u.Change, u.last, u.busy = c, now, true
	}
	return u
}

// Look takes all the ways in which the files differ from what is being sent.
func (s *Settler) Look(now time.Duration, changes []Change) {
	current := make(map[string]*unsentChange, len(changes))
	for _, c := range changes {
		current[c.Path] = s.note(now, c)
	}
	s.unsent = current
	for path, last := range s.restless {
		if u := current[path]; u != nil {
			last = u.last
		}
		if s.restless[path] = last; now >= last+s.rest {
			delete(s.restless, path)
		}
	}
}

// Failed says that a file could not be read as one version. It has to rest anew, even if it was overdue.
func (s *Settler) Failed(now time.Duration, path string) {
	u := s.unsent[path]
	if u == nil {
		u = s.note(now, Change{Path: path})
	}
	u.first, u.last, u.rest, u.busy = now, now, cmp.Or(s.rest, restAfterFailure), true
	u.awaited = false
	delete(s.restless, path)
	if len(s.culprits) == maxCulprits {
		clear(s.culprits)
	}
	s.culprits[path] = true
}

// DelaysStart reports whether the first transfer, which has been waiting since the given time, should wait on.
func (s *Settler) DelaysStart(now, since time.Duration) bool {
	return now < since+maxGather+clockSlack && s.gathering(now)
}

// gathering reports whether some file is resting after its first change, and so is likely to be ready soon.
func (s *Settler) gathering(now time.Duration) bool {
	for _, u := range s.unsent {
		if !u.busy && now < u.readyAt() && u.readyAt() <= now+maxGather {
			return true
		}
	}
	return false
}

// Due reports whether to end the running transfer for a new one. The argument delivered says
// that the running one has been sent whole, or that nobody would miss it.
func (s *Settler) Due(now time.Duration, delivered bool) bool {
	var resting, awaited, awaitedResting bool
	for _, u := range s.unsent {
		rests := now < u.readyAt()
		resting, awaited, awaitedResting = resting || rests, awaited || u.awaited, awaitedResting || u.awaited && rests
	}
	switch {
	case s.provisional && !awaited: // the awaited files have vanished
		return true
	case delivered, s.provisional && !awaitedResting:
	case s.cuts >= maxCuts, s.owed && !s.provisional:
		return false
	}
	gathering := s.gathering(now)
	for _, u := range s.unsent {
		at := u.readyAt()
		switch {
		case u.Kind == FolderChange && resting:
			at = u.overdueAt()
		case gathering:
			at = min(at+maxGather, u.overdueAt())
		}
		if now >= at {
			return true
		}
	}
	return false
}

// GrowthWaits reports whether a listing that is Due should wait for the pulls that are running, if
// the files have only grown. Those can still be finished, and a pull into a pipe cannot start again.
// So that pulls which overlap cannot keep a change out for ever, an overdue one waits only for a first delivery.
func (s *Settler) GrowthWaits(now time.Duration, delivered bool) bool {
	for _, u := range s.unsent {
		if delivered && now >= u.overdueAt() {
			return false
		}
	}
	return !s.provisional
}

// Ended says that a transfer has ended: because a file failed, or else because it was Due.
func (s *Settler) Ended(delivered, failed bool) {
	switch {
	case delivered:
		s.cuts, s.failures, s.owed = 0, 0, s.provisional
	case failed:
		s.failures++
	default:
		s.cuts++
	}
}

// Treat says what a scan is to do with a file whose mtime is age ago.
func (s *Settler) Treat(now time.Duration, path string, version uint64, age time.Duration) Treatment {
	u, c := s.unsent[path], Change{path, FileChange, version}
	if u != nil && u.Kind == FileChange {
		s.note(now, c)
	} else if age > -clockSlack && age < s.rest {
		delete(s.unsent, path)
		u = s.note(now, c)
		u.last -= max(age, 0)
	}
	_, restless := s.restless[path]
	switch {
	case u != nil && now < u.readyAt() && !restless:
		return Withhold
	case u != nil && u.Kind == FileChange && now < u.last+u.rest:
		s.restless[path] = u.last
		return Snapshot
	case s.culprits[path], s.failures >= manyCulprits:
		return Snapshot
	default:
		return List
	}
}

// Began says that a transfer begins, with everything but the files that were withheld.
func (s *Settler) Began(withheld []string) {
	kept := make(map[string]*unsentChange, len(withheld))
	s.provisional = false
	for _, path := range withheld {
		if u := s.unsent[path]; u != nil {
			u.busy, kept[path] = true, u
			u.awaited = u.awaited || !s.owed && s.rest > 0
			s.provisional = s.provisional || u.awaited
		}
	}
	s.unsent, s.owed = kept, s.owed || s.provisional
}

// Provisional reports whether the listing that began last lacks files which are worth waiting for.
func (s *Settler) Provisional() bool { return s.provisional }

// TakeWaiting returns the files that are being held back, sorted, apart from those that it has returned before.
func (s *Settler) TakeWaiting(now time.Duration) []string {
	waiting := map[string]bool{}
	for path, u := range s.unsent {
		if u.busy && !u.told && now < u.readyAt() {
			u.told, waiting[path] = true, true
		}
	}
	return slices.Sorted(maps.Keys(waiting))
}
