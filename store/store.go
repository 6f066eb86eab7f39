// Package store keeps what a receiver has heard, and publishes files once they
// are whole: a file appears under its final name only verified and synced.
//
// It has two jobs, and its files are named for them:
//
//   - keep_*.go keep what has arrived. Symbols of undecoded blocks go to bbolt
//     files, and decoded blocks go to staged files. Nothing on disk is believed
//     after a restart: it only says which blocks are worth a Check.
//   - output_*.go plan the changes to the output folder, apply them by renaming
//     staged files, and verify the result.
//
// A [Transfer] joins the two through its target (target_*.go), and has a few
// small files of its own (state_*.go). The search for a block's bytes in files
// that were there before is in old*.go. What a subscriber remembers after a
// transfer is in history.go and receipt*.go.
//
// [List], [Clean], [Info] and the errors are for any program. The rest serves package
// receiver, and takes that package's internal types.
//
// docs/design/store.md derives the order of writes and gives the format.
package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"downpour/internal/system/disk"
)

// ownFolder is the store's own folder: in Out for the staged files, and in State for the rest.
const ownFolder = ".downpour"

// ErrDamaged means that bytes which counted as written are no longer there.
// Close the transfer and Begin it again: Check finds what is still good.
var ErrDamaged = errors.New("received data changed on disk")

// ErrInTheWay means that something else has an entry's name, and may not be replaced.
var ErrInTheWay = errors.New("something else has that name")

// ErrNoSpace means that a transfer surely does not fit the folder or the device.
var ErrNoSpace = errors.New("not enough space")

// errBusy means that another receiver holds the transfer's state.
var errBusy = errors.New("another receiver is already writing this transfer here")

// Options say where a Store writes.
type Options struct {
	// Out is the output folder, or a block device.
	Out string
	// State is the folder whose .downpour holds the resume state. It defaults to
	// Out, and for a device to a folder in the user's cache.
	State string
	// RefuseDevice makes Open fail if Out is a device. It is for a caller that will not allow Offer.Overwrite.
	RefuseDevice bool
	// Settings are saved with each transfer, and come back in its Info.
	Settings map[string]string
	// Subscriber tells apart the subscribers that share a state folder. Receipts
	// and saved runs pass only to a store that was opened with the same text.
	Subscriber string
	// Warn, if set, is told of damage that was worked around, and of space that may run out.
	// Any goroutine may call it.
	Warn func(message string)

	system disk.System
}

// A Store is one output folder or device. It is safe for concurrent use, and
// several processes may open the same one.
type Store struct {
	options Options
	device  bool
	history historyCache
	queues  atomic.Int32 // how many Receipts are open
}

// Open creates Out if it is missing, and makes sure that it can be written.
func Open(o Options) (*Store, error) {
	s, err := locate(o)
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(s.options.Out); errors.Is(err, fs.ErrNotExist) && isAmongDevices(s.options.Out) {
		return nil, fmt.Errorf("there is no device %s: check the name", o.Out)
	}
	if s.device {
		if err := s.probeDevice(); err != nil {
			return nil, err
		}
	}
	if err := s.withDirs(func(dirs *storeDirs) error {
		if err := dirs.probe(); err != nil {
			return err
		}
		return s.history.refresh(dirs.state, s.warn)
	}); err != nil {
		return nil, err
	}
	return s, nil
}

// locate fills in the defaults, and creates nothing.
func locate(o Options) (*Store, error) {
	s := &Store{options: o}
	s.options.Out = filepath.Clean(o.Out)
	info, err := os.Stat(s.options.Out)
	s.device = err == nil && disk.IsDevice(info.Mode())
	if err == nil && !info.IsDir() && !s.device {
		return nil, fmt.Errorf("%s is neither a folder nor a block device: choose another --out", o.Out)
	}
	switch {
	case o.State != "":
		s.options.State = filepath.Clean(o.State)
	case !s.device:
		s.options.State = s.options.Out
	default:
		cache, err := os.UserCacheDir()
		if err != nil {
			return nil, fmt.Errorf("%s is a device: give --state, a folder for its resume state", o.Out)
		}
		s.options.State = filepath.Join(cache, "downpour", filepath.Base(s.options.Out))
	}
	return s, nil
}

// isAmongDevices reports whether a path is surely meant as a device, so that a typing error must not become a folder.
func isAmongDevices(path string) bool {
	return strings.HasPrefix(path, "/dev/") && !strings.HasPrefix(path, "/dev/shm/")
}

// Close ends the use of the store. Close or Remove its transfers first.
func (s *Store) Close() error {
	s.history.forget()
	return nil
}

// A warnFunc tells the user of a problem that does not end the transfer.
type warnFunc func(format string, args ...any)

func (s *Store) warn(format string, args ...any) {
	if s.options.Warn != nil {
		s.options.Warn(fmt.Sprintf(format, args...))
	}
}

// IsDevice reports whether Out is a device.
func (s *Store) IsDevice() bool { return s.device }

// Holds reports whether something exists under a top-level name or, for "",
// whether Out holds anything at all. A device always does.
func (s *Store) Holds(name string) bool {
	if s.device {
		return true
	}
	out, err := s.options.system.Open(s.options.Out)
	if err != nil {
		return false
	}
	defer out.Close()
	names := []string{name}
	if name == "" {
		names, _ = out.Names(3) // ours are two at most: ownFolder and State
	}
	state, _ := os.Stat(s.options.State)
	for _, name := range names {
		info, err := out.Lstat(name)
		if err == nil && !strings.EqualFold(name, ownFolder) && !os.SameFile(info, state) {
			return true
		}
	}
	return false
}
