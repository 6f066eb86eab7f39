package index

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"
)

func TestComparePathsComparesElements(t *testing.T) {
	paths := []string{"a", "a/b", "a/b/c", "a.b", "a b", "a\x01", "a0", "ab", "a/\xff", "\xff", "b"}
	for _, a := range paths {
		for _, b := range paths {
			want := slices.Compare(strings.Split(a, "/"), strings.Split(b, "/"))
			if got := cmp.Compare(ComparePaths(a, b), 0); got != want {
				t.Errorf("ComparePaths(%q, %q) has the sign %d, want %d", a, b, got, want)
			}
		}
		if got := (&Entry{Path: a}).TopLevel(); got != (path.Dir(a) == ".") {
			t.Errorf("TopLevel of %q = %v", a, got)
		}
	}
}

func TestValidateNamesTheFault(t *testing.T) {
	folder := Entry{Path: "a", Kind: Folder}
	for _, c := range []struct {
		fault   string
		entries []Entry
	}{
		{"absolute", []Entry{{Path: "/etc"}}},
		{`element ""`, []Entry{{}}},
		{`element ""`, []Entry{folder, {Path: "a/"}}},
		{`element ""`, []Entry{folder, {Path: "a//b"}}},
		{`element "."`, []Entry{{Path: "."}}},
		{`element ".."`, []Entry{folder, {Path: "a/.."}}},
		{"NUL", []Entry{{Path: "a\x00b"}}},
		{"element longer", []Entry{{Path: strings.Repeat("x", MaxName+1)}}},
		{"is longer", []Entry{{Path: strings.Repeat("x/", MaxPath/2) + "xx"}}},
		{"unknown kind", []Entry{{Path: "a", Kind: Symlink + 1}}},
		{"mode", []Entry{{Path: "a", Mode: maxMode + 1}}},
		{"size out of range", []Entry{{Path: "a", Size: -1}}},
		{"size out of range", []Entry{{Path: "a", Size: 1}, {Path: "b", Size: 1<<63 - 1}}},
		{"16 TiB", []Entry{{Path: "a", Size: MaxBytes}, {Path: "b", Size: 1}}},
		{"not a file", []Entry{{Path: "a", Kind: Folder, Size: 1}}},
		{"not a link", []Entry{{Path: "a", Target: "b"}}},
		{"target", []Entry{{Path: "a", Kind: Symlink}}},
		{"target", []Entry{{Path: "a", Kind: Symlink, Target: "b\x00"}}},
		{"target", []Entry{{Path: "a", Kind: Symlink, Target: strings.Repeat("x", MaxPath+1)}}},
		{"order", []Entry{{Path: "b"}, {Path: "a"}}},
		{"order", []Entry{{Path: "a", Class: 1}, {Path: "b"}}},
		{"twice", []Entry{{Path: "a"}, {Path: "a"}}},
		{"twice", []Entry{folder, {Path: "b"}, {Path: "a", Kind: Symlink, Target: "/", Class: 1}}},
		{"in a folder", []Entry{{Path: "a/b"}}},
		{"in a folder", []Entry{{Path: "a", Kind: Symlink, Target: "/"}, {Path: "a/b"}}},
		{`"\x1b[2J\n\u202e/\xff"`, []Entry{{Path: "\x1b[2J\n\u202e/\xff"}}},
	} {
		if err := Validate(c.entries); !errors.Is(err, errBadListing) || !strings.Contains(err.Error(), c.fault) {
			t.Errorf("got %v, want an error with %q", err, c.fault)
		}
	}
}

func naiveTree(entries []Entry) bool {
	kinds := map[string]Kind{".": Folder}
	for _, e := range entries {
		kinds[e.Path] = e.Kind
	}
	orphan := func(e Entry) bool { return kinds[path.Dir(e.Path)] != Folder }
	return len(kinds) == len(entries)+1 && !slices.ContainsFunc(entries, orphan)
}

func TestValidateMatchesANaiveTreeCheck(t *testing.T) {
	paths := []string{"a", "a", "a/a", "a/a/a", "a/b", "a.", "a./a", "b", "b/a"}
	random, valid := rand.New(rand.NewPCG(1, 1)), 0
	for range 20_000 {
		entries := make([]Entry, random.IntN(6))
		for i := range entries {
			entries[i] = Entry{Path: paths[random.IntN(len(paths))], Kind: Kind(min(random.IntN(4), 1)), Class: uint8(random.IntN(3))}
		}
		sortEntries(entries)
		err := Validate(entries)
		if (err == nil) != naiveTree(entries) {
			t.Fatalf("%+v: got %v", entries, err)
		}
		if err == nil && len(entries) > 2 {
			valid++
		}
	}
	if valid < 100 {
		t.Errorf("only %d trees were valid", valid)
	}
}
