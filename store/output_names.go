package store

import (
	"fmt"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"downpour/internal/system/disk"
)

func reservedName(path string) error {
	return fmt.Errorf("cannot receive %q: that folder holds the receiver's own state; send it under another name", path)
}

// checkName refuses a top-level name that is reserved, or that a system must not be given.
func checkName(name, system string) error {
	if strings.EqualFold(name, ownFolder) {
		return reservedName(name)
	}
	if !isSafeName(name, system) {
		return fmt.Errorf("cannot receive %q: %s does not allow that name; rename it, or send with --exclude", name, system)
	}
	return nil
}

// isSafeName reports whether a system takes a name for that of a file. Windows cannot
// be asked, since it would take some names for a device, a path or a part of another file.
func isSafeName(name, system string) bool {
	return system != "windows" || utf8.ValidString(name) && filepath.IsLocal(name) && strings.TrimRight(name, ". ") == name &&
		!strings.ContainsFunc(name, func(r rune) bool { return r < ' ' || strings.ContainsRune(`<>:"\|?*`, r) })
}

// isPortable reports whether POSIX requires every file system to allow a character in a name.
func isPortable(r rune) bool {
	return 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' || r == '.' || r == '_' || r == '-'
}

// hasOddShape reports whether a file system in the manner of Windows may refuse a name whose characters it allows.
func hasOddShape(name string) bool {
	if strings.Trim(name, " ") != name || strings.HasSuffix(name, ".") {
		return true
	}
	stem, _, _ := strings.Cut(name, ".")
	stem = strings.TrimRight(stem, "0123456789 ")
	return len(stem) == len("CON") &&
		slices.ContainsFunc([]string{"CON", "PRN", "AUX", "NUL", "COM", "LPT"}, func(device string) bool { return strings.EqualFold(stem, device) })
}

// foldName gives one result for names that some file system may take for the same.
func foldName(name string) string {
	if !strings.ContainsFunc(name, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return strings.ToLower(name)
	}
	return norm.NFKD.String(cases.Fold().String(strings.ToUpper(norm.NFKD.String(name))))
}

// findLookalikes returns, for each entry whose name folds to that of another in its folder, all those entries.
func (p *plan) findLookalikes() map[int32][]int32 {
	keys := make([]fingerprint, len(p.nodes)) // far smaller than the folded names
	for i := range int32(len(keys)) {
		keys[i] = newFingerprint(foldName(path.Base(p.entry(i).Path)), disk.Version{Inode: uint64(p.nodes[i].parent)})
	}
	sorted, groups := slices.Clone(keys), map[fingerprint][]int32{}
	slices.Sort(sorted)
	for at := 1; at < len(sorted); at++ {
		if sorted[at] == sorted[at-1] {
			groups[sorted[at]] = nil
		}
	}
	for i, key := range keys {
		if group, found := groups[key]; found && (group == nil || p.nodes[group[0]].parent == p.nodes[i].parent) {
			groups[key] = append(group, int32(i))
		}
	}
	lookalikes := map[int32][]int32{}
	for _, group := range groups {
		for _, i := range group {
			lookalikes[i] = group
		}
	}
	return lookalikes
}
