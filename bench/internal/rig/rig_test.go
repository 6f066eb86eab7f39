package rig

import (
	"os"
	"path/filepath"
	"testing"
)

func TestCompare(t *testing.T) {
	const size = 2 * compareChunk
	write := func(name string, size int64, seed uint64) func(string) error {
		return func(dir string) error { return WriteFile(filepath.Join(dir, name), size, Random(seed)) }
	}
	for name, c := range map[string]struct {
		change  func(dir string) error
		missing int
		wrong   bool
	}{
		"whole":        {change: write("a/file", size, 1)},
		"state folder": {change: write(StateFolder+"/staged", 1, 1)},
		"no file":      {change: func(dir string) error { return os.Remove(filepath.Join(dir, "a/file")) }, missing: 1},
		"no folder":    {change: os.RemoveAll, missing: 3},
		"short":        {change: write("a/file", compareChunk, 1), wrong: true},
		"long":         {change: write("a/file", size+1, 1), wrong: true},
		"other bytes":  {change: write("a/file", size, 2), wrong: true},
		"stray":        {change: write("a/stray", 0, 1), wrong: true},
	} {
		t.Run(name, func(t *testing.T) {
			original, copied := t.TempDir(), t.TempDir()
			for _, err := range []error{write("a/file", size, 1)(original), write("a/file", size, 1)(copied), c.change(copied)} {
				if err != nil {
					t.Fatal(err)
				}
			}
			missing, err := Compare(original, copied)
			if (err != nil) != c.wrong || err == nil && missing != c.missing {
				t.Errorf("%d missing, error %v; want %d missing, wrong %t", missing, err, c.missing, c.wrong)
			}
		})
	}
}
