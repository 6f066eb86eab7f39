package store

import (
	"fmt"
	"strconv"
	"strings"
)

// A message names this many paths for one cause, and this many bytes of each.
const (
	maxNamed     = 3
	maxNameBytes = 120
)

// A tally names the first few of any number of paths, for a message.
type tally struct {
	named []string
	more  int
}

func (t *tally) add(path string) {
	if len(t.named) == maxNamed {
		t.more++
		return
	}
	if len(path) > maxNameBytes {
		path = strings.ToValidUTF8(path[:maxNameBytes/2]+"..."+path[len(path)-maxNameBytes/2:], "")
	}
	t.named = append(t.named, strconv.Quote(path))
}

func (t *tally) String() string {
	if t.more > 0 {
		return fmt.Sprintf("%s and %d more", strings.Join(t.named, ", "), t.more)
	}
	return strings.Join(t.named, ", ")
}
