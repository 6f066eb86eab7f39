package source

import (
	"errors"
	"fmt"
	"io/fs"
)

var (
	// ErrUsage is wrapped by errors that only other arguments can fix.
	ErrUsage = errors.New("wrong usage")
	// ErrChanged is wrapped by a FileError when a file changed, shrank or vanished since the scan.
	ErrChanged = errors.New("changed while it was being sent")
)

// A FileError says why one file or folder cannot be read.
type FileError struct {
	// Location is where it lies on disk. Path is its path in the listing, or "" if it is not listed.
	Location, Path string
	Err            error
}

// Error names the file once, and quoted, since a name may hold any bytes.
func (e *FileError) Error() string {
	if errors.Is(e.Err, ErrChanged) {
		return fmt.Sprintf("%q %v", e.Location, e.Err)
	}
	return fmt.Sprintf("cannot read %q: %v", e.Location, e.Err)
}

func (e *FileError) Unwrap() error { return e.Err }

func cannotRead(location string, err error) *FileError {
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		err = inner.Err
	}
	return &FileError{Location: location, Err: err}
}
