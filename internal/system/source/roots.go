package source

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"downpour/internal/base/fault"
	"downpour/internal/protocol/index"
)

// stateFolder is where a receiver keeps its resume state. It is never sent.
const stateFolder = ".downpour"

// roots maps each top-level name to the path that was given for it.
type roots map[string]string

func newRoots(paths []string, rename string) (roots, error) {
	switch {
	case len(paths) == 0:
		return nil, fault.New(ErrUsage, "name a file or folder to send")
	case rename != "" && len(paths) > 1:
		return nil, fault.New(ErrUsage, "--name renames one path, not %d", len(paths))
	case rename != "" && !validName(rename):
		return nil, fault.New(ErrUsage, "--name %q must be a plain file name, without a slash", rename)
	}
	r := make(roots, len(paths))
	for _, path := range paths {
		name := rename
		if name == "" {
			name = nameOf(path)
		}
		if !validName(name) {
			return nil, fault.New(ErrUsage, "%q cannot arrive under its own name; give it one with --name", path)
		}
		if other, taken := r[name]; taken {
			return nil, fault.New(ErrUsage, "%q and %q would both arrive as %q; send them separately", other, path, name)
		}
		r[name] = path
	}
	return r, nil
}

// checkPaths returns an error for the first path that is missing, or of a kind that cannot be sent.
func checkPaths(paths []string) error {
	for _, path := range paths {
		s, err := statPath(path)
		if err != nil {
			return cannotRead(path, err)
		}
		if s.kind == kindSpecial {
			return fmt.Errorf("%q is not a file, a folder or a disk; to send what it yields, pipe that into `downpour send -`", path)
		}
	}
	return nil
}

// nameOf returns the last element of path, or the folder's real name if that is "." or "..".
// It returns "" if there is none.
func nameOf(path string) string {
	if name := filepath.Base(path); name != "." && name != ".." {
		return name
	}
	if !filepath.IsAbs(path) {
		here, err := os.Getwd()
		if err != nil {
			return ""
		}
		path = here + string(filepath.Separator) + path // Join would drop "link/.." unresolved
	}
	resolved, err := filepath.EvalSymlinks(path)
	if err != nil {
		return ""
	}
	return filepath.Base(resolved)
}

func validName(name string) bool {
	switch name {
	case "", ".", "..", stateFolder:
		return false
	}
	return len(name) <= index.MaxName && !strings.ContainsAny(name, "/\x00"+string(filepath.Separator))
}

// locate returns where the entry with the given path lies on disk.
func (r roots) locate(path string) string {
	name, rest, nested := strings.Cut(path, "/")
	if !nested {
		return r[name]
	}
	return strings.TrimSuffix(r[name], "/") + string(filepath.Separator) + filepath.FromSlash(rest)
}

// tooLong reports whether a path is beyond the index's limit, as sent or as opened.
func (r roots) tooLong(path string) bool {
	name, _, _ := strings.Cut(path, "/")
	return len(path)+max(0, len(r[name])-len(name)) > index.MaxPath
}
