package index

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

const maxMode = 0o7777

// errBadListing is wrapped by every error about a listing that breaks the format or a limit.
var errBadListing = errors.New("the listing is not valid")

// Validate checks that entries are in order and within the limits, and that they
// make a tree that stays inside the output folder: every parent is a Folder entry,
// so no path runs through a link.
func Validate(entries []Entry) error {
	if len(entries) > MaxEntries {
		return fmt.Errorf("%w: it has more than %d entries", errBadListing, MaxEntries)
	}
	var size, text int64
	for i := range entries {
		e := &entries[i]
		if fault := cmp.Or(pathFault(e.Path), fieldFault(e)); fault != "" {
			return entryError(e, fault)
		}
		if i > 0 && compareEntries(&entries[i-1], e) > 0 {
			return entryError(e, "is out of order")
		}
		if size += e.Size; size > MaxBytes {
			return fmt.Errorf("%w: its files hold more than %d TiB", errBadListing, int64(MaxBytes)>>40)
		}
		if text += int64(e.textSize()); text > maxListingText {
			return errTooMuchText
		}
	}
	return validateTree(entries)
}

var errTooMuchText = fmt.Errorf("%w: its paths take more than %d GiB", errBadListing, int64(maxListingText)>>30)

// entryError quotes the path, which may come from anyone, as short ASCII text.
func entryError(e *Entry, fault string) error {
	return fmt.Errorf("%w: %+.200q %s", errBadListing, e.Path, fault)
}

func compareEntries(a, b *Entry) int {
	if a.Class != b.Class {
		return cmp.Compare(a.Class, b.Class)
	}
	return ComparePaths(a.Path, b.Path)
}

// pathFault says what is wrong with a path, if anything.
func pathFault(path string) string {
	switch {
	case len(path) > MaxPath:
		return fmt.Sprintf("is longer than %d bytes", MaxPath)
	case strings.IndexByte(path, 0) >= 0:
		return "has a NUL byte"
	case strings.HasPrefix(path, "/"):
		return "is absolute"
	}
	for name := range strings.SplitSeq(path, "/") {
		switch {
		case name == "" || name == "." || name == "..":
			return fmt.Sprintf("has the element %q", name)
		case len(name) > MaxName:
			return fmt.Sprintf("has an element longer than %d bytes", MaxName)
		}
	}
	return ""
}

// fieldFault says what is wrong with an entry's other fields, if anything.
func fieldFault(e *Entry) string {
	switch {
	case e.Kind > Symlink:
		return "is of an unknown kind"
	case e.Mode > maxMode:
		return "has unknown mode bits"
	case e.Size < 0 || e.Size > MaxBytes:
		return "has a size out of range"
	case e.Kind != File && e.Size != 0:
		return "has a size but is not a file"
	case e.Kind != Symlink && e.Target != "":
		return "has a target but is not a link"
	case e.Kind == Symlink && (e.Target == "" || len(e.Target) > MaxPath || strings.IndexByte(e.Target, 0) >= 0):
		return "has a target that is empty, too long or has a NUL byte"
	}
	return ""
}

// validateTree walks the entries of all classes in path order, where duplicates are
// neighbours and each folder is followed by what it holds.
func validateTree(entries []Entry) error {
	order := make([]int32, len(entries))
	for i := range order {
		order[i] = int32(i)
	}
	if len(entries) > 0 && entries[0].Class != entries[len(entries)-1].Class {
		slices.SortFunc(order, func(a, b int32) int { return ComparePaths(entries[a].Path, entries[b].Path) })
	}
	var previous string
	var folders []string // those around the previous entry, outermost first
	for _, i := range order {
		e := &entries[i]
		if e.Path == previous {
			return entryError(e, "is listed twice")
		}
		depth := strings.Count(e.Path, "/")
		if depth > len(folders) || depth > 0 && folders[depth-1] != e.Path[:strings.LastIndexByte(e.Path, '/')] {
			return entryError(e, "does not lie in a folder of the listing")
		}
		previous, folders = e.Path, folders[:depth]
		if e.Kind == Folder {
			folders = append(folders, e.Path)
		}
	}
	return nil
}
