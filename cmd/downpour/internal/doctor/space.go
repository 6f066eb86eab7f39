package doctor

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"downpour/internal/base/units"
	"downpour/internal/system/disk"
)

// lowSpace is too little for most of what is worth sending to many hosts.
const lowSpace = 1 << 30

// checkSpace checks that out can be written, and has room for what the senders offer.
func (r *Report) checkSpace(out string) {
	if info, err := os.Stat(out); out == "-" || err == nil && info.Mode()&fs.ModeDevice != 0 {
		return // neither has a file system to ask
	}
	dir, path, err := openNearest(filepath.Clean(out))
	if err == nil {
		defer dir.Close()
		err = tryWriting(path)
	}
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		err = failed.Err
	}
	if err != nil {
		r.add(Problem, "space", "", "cannot write to %s (%v): change its permissions, or choose another --out", out, err)
		return
	}
	if space, known := dir.Space(); known {
		r.judgeSpace(out, space.Bytes)
	}
}

func (r *Report) judgeSpace(out string, free int64) {
	var offered int64
	for _, sender := range r.Senders {
		offered = max(offered, sender.Bytes)
	}
	switch {
	case offered > free: // holes, or blocks that are here already, may yet make it fit
		r.add(Warning, "space", "", "%s has %s free, and a sender offers %s: make room, or choose another --out",
			out, units.Size(free), units.Size(offered))
	case free < lowSpace:
		r.add(Warning, "space", "", "%s has only %s free", out, units.Size(free))
	default:
		r.add(OK, "space", "", "%s is writable and has %s free", out, units.Size(free))
	}
}

// openNearest opens path or, if that is yet to be made, the folder that it would be made in.
func openNearest(path string) (*disk.Dir, string, error) {
	for {
		dir, err := disk.System{}.Open(path)
		if !errors.Is(err, fs.ErrNotExist) || filepath.Dir(path) == path {
			return dir, path, err
		}
		path = filepath.Dir(path)
	}
}

// tryWriting is the only check that heeds ACLs, quotas and read-only mounts alike.
func tryWriting(dir string) error {
	f, err := os.CreateTemp(dir, ".downpour-doctor-*")
	if err != nil {
		return err
	}
	return errors.Join(f.Close(), os.Remove(f.Name()))
}
