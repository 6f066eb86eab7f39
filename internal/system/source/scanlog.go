package source

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"time"
)

// progressInterval is often enough for a display, and spares a short scan any.
const progressInterval = 100 * time.Millisecond

// errReplaced marks a file that became a folder between the two passes, or the like.
var errReplaced = errors.New("it was replaced during the scan")

// notes gather what a scan has to say. They are safe for concurrent use.
type notes struct {
	progress func(entries int)

	mu         sync.Mutex
	warnings   []string
	unreadable []error
	steps      int // an entry takes one in each pass
	reported   time.Time
}

func (n *notes) skip(location, why string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.warnings = append(n.warnings, fmt.Sprintf("skipping %q: %s", location, why))
}

// fail notes why an entry is left out. One that is gone is no failure: a scan
// a moment later would not have seen it.
func (n *notes) fail(location string, err error) {
	if errors.Is(err, fs.ErrNotExist) {
		n.skip(location, "it vanished during the scan")
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.unreadable = append(n.unreadable, cannotRead(location, err))
}

// advance counts entries through either pass.
func (n *notes) advance(entries int) {
	if n.progress == nil {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.steps += entries
	if now := time.Now(); now.Sub(n.reported) >= progressInterval {
		n.reported = now
		n.progress(n.steps / 2)
	}
}

func (n *notes) finish(entries int) {
	if n.progress != nil {
		n.progress(entries)
	}
}

// cannotRead names a file once, and quoted, since a name may hold any bytes.
func cannotRead(location string, err error) error {
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		err = inner.Err
	}
	return fmt.Errorf("cannot read %q: %w", location, err)
}
