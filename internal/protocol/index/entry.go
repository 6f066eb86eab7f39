package index

import "strings"

// Kind says what an entry is.
type Kind uint8

// The kinds of entry.
const (
	File Kind = iota
	Folder
	Symlink
)

// An Entry is one line of the listing. Entries are ordered by Class, then by ComparePaths.
type Entry struct {
	Path   string // relative and slash-separated; any bytes but NUL
	Target string // of a Symlink
	Size   int64  // of a File
	MTime  int64  // nanoseconds since 1970
	Mode   uint16 // Unix permission bits, at most 0o7777
	Kind   Kind
	Class  uint8 // rank of the entry's priority: 0 is sent first
}

// TopLevel reports whether the entry lies directly in the output folder.
func (e *Entry) TopLevel() bool { return !strings.Contains(e.Path, "/") }

// ComparePaths orders paths bytewise with the slash lowest, so that a folder is
// followed at once by all that it holds.
func ComparePaths(a, b string) int {
	for i := range min(len(a), len(b)) {
		switch {
		case a[i] == b[i]:
		case a[i] == '/':
			return -1
		case b[i] == '/':
			return 1
		default:
			return int(a[i]) - int(b[i])
		}
	}
	return len(a) - len(b)
}
