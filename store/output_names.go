package store

import (
	"fmt"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

func reservedName(path string) error {
	return fmt.Errorf("cannot receive %q: that folder holds the receiver's own state; send it under another name", path)
}

// checkNames refuses a listing whose names cannot all exist in out.
func checkNames(entries []index.Entry, out *disk.Dir) error {
	for i := range entries {
		if err := checkName(entries[i].Path, runtime.GOOS); err != nil {
			return err
		}
	}
	if !foldsNames(out) {
		return nil
	}
	if a, b, found := findCollision(entries); found {
		return fmt.Errorf("cannot receive both %q and %q: this file system takes them for the same name", a, b)
	}
	return nil
}

// checkName checks the last element of a path, on a given system.
func checkName(entry, system string) error {
	if strings.EqualFold(entry, ownFolder) {
		return reservedName(entry)
	}
	name, ok := path.Base(entry), true
	switch system {
	case "windows":
		ok = utf8.ValidString(name) && filepath.IsLocal(name) && strings.TrimRight(name, ". ") == name &&
			!strings.ContainsFunc(name, func(r rune) bool { return r < ' ' || strings.ContainsRune(`<>:"\|?*`, r) })
	case "darwin":
		ok = utf8.ValidString(name)
	}
	if !ok {
		return fmt.Errorf("cannot receive %q: %s does not allow that name; rename it, or send with --exclude", entry, system)
	}
	return nil
}

// foldsNames reports whether out ignores case, by asking for ownFolder in capitals.
func foldsNames(out *disk.Dir) bool {
	_, err := out.Lstat(strings.ToUpper(ownFolder))
	if err != nil {
		return false
	}
	names, err := out.Names(0)
	return err != nil || !slices.Contains(names, strings.ToUpper(ownFolder)) || !slices.Contains(names, ownFolder)
}

// findCollision returns two paths that differ only in case or in Unicode normal form.
func findCollision(entries []index.Entry) (a, b string, found bool) {
	caser := cases.Fold()
	fold := func(i int) string { return norm.NFD.String(caser.String(norm.NFD.String(entries[i].Path))) }
	fingerprints := make([]fingerprint, len(entries)) // far smaller than the folded paths
	for i := range entries {
		fingerprints[i] = newFingerprint(fold(i), disk.Version{})
	}
	sorted := slices.Sorted(slices.Values(fingerprints))
	seen := map[string]int{}
	for i, s := range fingerprints {
		if at, _ := slices.BinarySearch(sorted, s); at+1 == len(sorted) || sorted[at+1] != s {
			continue
		}
		if earlier, found := seen[fold(i)]; found {
			return entries[earlier].Path, entries[i].Path, true
		}
		seen[fold(i)] = i
	}
	return "", "", false
}
