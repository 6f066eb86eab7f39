package relist

import (
	"slices"
	"time"
)

const (
	// maxFaults is how often a file may spoil a try before it is left out.
	maxFaults = 3
	// RetryPause is the time that a writer is given to finish, before the files are scanned again.
	RetryPause = 1500 * time.Millisecond
	// restAfterRewrite is how long a rewritten file must have been left alone. Until then it may
	// be half written, unless it is seen to do nothing but grow for a whole RetryPause.
	restAfterRewrite = time.Second
	// Once manyCulprits different files have each ended a try, any file is taken to be in use.
	manyCulprits = 3
	// After manyTries, new files are left out, and so is every file that was replaced or rewritten.
	// From then on, only a file that has so far been quiet or has only grown can end a try.
	manyTries = 6
	// maxDiscards is how many scans in all may be thrown away for the sake of files that were changing.
	maxDiscards = 4
)

// An Incident is what happened to a file during a try.
type Incident uint8

// The incidents.
const (
	Grew      Incident = iota // it is new or was written, and no byte is known to differ
	Replaced                  // another file or nothing is in its place
	Rewritten                 // it has shrunk, or has other bytes
)

// Retries decides how the files are sent again after one of them has ended a try by
// changing. A file that only grows is sent as it stands, and one that keeps spoiling
// tries is left out. The zero value is ready for the first scan.
type Retries struct {
	files    map[string]*suspect
	scans    int
	tries    int // those that a file has ended
	culprits int // the different files that did
	discards int // the scans that led to no try
	// ended says that the last scan led to a try, and pause that some file deserves another.
	ended, pause bool
}

// A suspect is a file that has changed since the first scan.
type suspect struct {
	faults  int
	faultAt int      // the count of scans at its last fault, so that one try counts once
	last    Incident // the last one other than growth, or Grew if there was none
	// observed says that the last scan was to take a snapshot of it, although it was rewritten before.
	observed bool
	culprit  bool
}

func (r *Retries) suspect(path string) *suspect {
	if r.files == nil {
		r.files = map[string]*suspect{}
	}
	if r.files[path] == nil {
		r.files[path] = &suspect{faultAt: -1}
	}
	return r.files[path]
}

func (r *Retries) blame(s *suspect) {
	if s.faultAt != r.scans {
		s.faults, s.faultAt = s.faults+1, r.scans
	}
}

func (r *Retries) hasTriesLeft(s *suspect) bool {
	return s.faults < maxFaults && (s.last == Grew || r.tries < manyTries)
}

// mayPause reports whether the next try may be put off. It always may after one that has ended.
func (r *Retries) mayPause() bool { return r.ended || r.discards < maxDiscards }

// Ended says that a try has ended because a file could not be read as it was listed.
func (r *Retries) Ended(path string) {
	s := r.suspect(path)
	r.ended = true
	if r.tries++; !s.culprit {
		s.culprit = true
		r.culprits++
	}
	r.blame(s)
}

// Note says what has happened to a file during the last scan, or since.
func (r *Retries) Note(path string, what Incident) {
	s := r.suspect(path)
	if what != Grew {
		r.blame(s)
		s.last = what
		r.pause = r.pause || r.hasTriesLeft(s) && r.mayPause()
	} else if s.observed {
		s.last = Grew
	}
	s.observed = false
}

// Unsettled reports whether a file that still has tries left was found replaced or rewritten since
// BeginScan, or has not rested since it was rewritten. The last scan is then of no use,
// and the next should come after RetryPause.
func (r *Retries) Unsettled() bool { return r.pause }

// BeginScan says that the files are about to be scanned.
func (r *Retries) BeginScan() {
	if r.pause && !r.ended {
		r.discards++
	}
	r.scans, r.ended, r.pause = r.scans+1, false, false
	for _, s := range r.files {
		s.observed = false
	}
}

// Observed returns the rewritten files of which the last scan took a snapshot, sorted. If that
// scan is of no use, Note should be told after the pause what has happened to each.
func (r *Retries) Observed() (paths []string) {
	for path, s := range r.files {
		if s.observed {
			paths = append(paths, path)
		}
	}
	slices.Sort(paths)
	return paths
}

// TakesNewFiles reports whether a scan may list files that the last try did not have.
func (r *Retries) TakesNewFiles() bool { return r.tries < manyTries }

// Treat says what the present scan is to do with a file whose mtime is age ago.
func (r *Retries) Treat(path string, age time.Duration) Treatment {
	switch s := r.files[path]; {
	case s == nil && r.culprits < manyCulprits:
		return List
	case s == nil:
		return Snapshot
	case !r.hasTriesLeft(s):
		return Withhold
	case s.last != Rewritten:
		return Snapshot
	case age.Abs() >= restAfterRewrite:
		s.observed = true
		return Snapshot
	case r.mayPause():
		// Only its bytes after the pause can tell whether it now just grows, as a log that was emptied does.
		s.observed, r.pause = true, true
		return Snapshot
	default:
		return Withhold
	}
}
