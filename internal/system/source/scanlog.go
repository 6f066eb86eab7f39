package source

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"time"
)

// progressInterval is short enough for a display, and long enough that a small scan reports almost no
// progress.
const progressInterval = 100 * time.Millisecond

// errReplaced marks a file that became a folder between the two passes, or the like.
var errReplaced = errors.New("it was replaced during the scan")

// A scanLog collects a scan's warnings, errors and progress. It is safe for concurrent use.
type scanLog struct {
	progress func(entries int)

	mu         sync.Mutex
	warnings   []string
	unreadable []*FileError
	steps      int // each entry counts once in each of the two passes
	reported   time.Time
}

func (l *scanLog) skip(location, why string) { l.warn("skipping %q: %s", location, why) }

// fail notes why an entry is left out. One that is gone is no failure: a scan
// a moment later would not have seen it.
func (l *scanLog) fail(location string, err error) {
	if errors.Is(err, fs.ErrNotExist) {
		l.skip(location, "it vanished during the scan")
		return
	}
	l.lack(location, err)
}

// lack notes an entry that is left out although it should have been sent.
func (l *scanLog) lack(location string, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unreadable = append(l.unreadable, cannotRead(location, err))
}

// advance counts entries through either pass.
func (l *scanLog) advance(entries int) {
	if l.progress == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.steps += entries
	if now := time.Now(); now.Sub(l.reported) >= progressInterval {
		l.reported = now
		l.progress(l.steps / 2)
	}
}

func (l *scanLog) finish(entries int) {
	if l.progress != nil {
		l.progress(entries)
	}
}

// warn notes something that a person should know.
func (l *scanLog) warn(format string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.warnings = append(l.warnings, fmt.Sprintf(format, args...))
}
