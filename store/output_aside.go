package store

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"

	"downpour/internal/base/fault"
	"downpour/internal/system/disk"
)

// asideInfix comes between a folder's name and a random number when it is moved aside.
const asideInfix = ".old-"

// maxAsideStem is how many bytes of its name a folder keeps when it is moved aside, so that the new name fits too.
const maxAsideStem = 100

// A stuckFolder is the error for a folder that is to be moved aside, and that the system will not move.
type stuckFolder struct{ path, cause string }

// The causes of a stuckFolder.
const (
	stuckMounted = "a mount point has that name"
	stuckBusy    = "the folder of that name is in use or is a mount point"
	stuckInLayer = "it cannot rename the folder of that name, as in an overlay's lower layer"
)

func (e stuckFolder) Error() string {
	return fmt.Sprintf("the file system cannot put a file or a link at %q: %s", e.path, e.cause)
}

func (stuckFolder) Unwrap() error { return ErrInTheWay }

// checkFolderInTheWay fails unless the folder that has the name of a file or a link may be moved aside.
func checkFolderInTheWay(dirs *storeDirs, parent *disk.Dir, folder fs.FileInfo, mayReplace bool) error {
	advice := "move it away, or give --overwrite to have it moved aside"
	switch {
	case dirs.state.LiesIn(folder):
		advice = "it holds the receiver's state, so choose another --state"
	case parent.IsMountPoint(folder) && mayReplace:
		return stuckFolder{parent.Path(folder.Name()), stuckMounted}
	case parent.IsMountPoint(folder):
		advice = "it is a mount point, so unmount it"
	case mayReplace:
		return nil
	}
	return fault.New(ErrInTheWay, "%q is a folder, and a file or a link is sent under that name: %s", parent.Path(folder.Name()), advice)
}

// moveAside gives a folder a new name in its parent, which lies in out, and says which. It
// does nothing if there is no such folder any more. The move is durable before the name is
// used again, so after a crash the folder is whole under one name or the other.
func moveAside(out, parent *disk.Dir, name string, warn warnFunc) error {
	if info, err := parent.Lstat(name); errors.Is(err, fs.ErrNotExist) || err == nil && !info.IsDir() {
		return nil
	} else if err != nil {
		return err
	}
	stem := name
	if len(stem) > maxAsideStem {
		stem = strings.ToValidUTF8(stem[:maxAsideStem], "")
	}
	aside := fmt.Sprintf("%s%s%08x", stem, asideInfix, uint32(randomID()))
	switch err := parent.Rename(name, parent, aside, out, false); {
	case errors.Is(err, disk.ErrOtherVolume):
		return stuckFolder{parent.Path(name), stuckInLayer}
	case errors.Is(err, syscall.EBUSY):
		return stuckFolder{parent.Path(name), stuckBusy}
	case err != nil:
		return err
	}
	warn("moved the folder %q aside to %q, since a file or a link is sent under its name", parent.Path(name), aside)
	return parent.Sync(".")
}
