//go:build linux

package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"downpour/bench/internal/rig"
)

func write(dir, name string, seed uint64) error {
	return rig.WriteFile(filepath.Join(dir, name), 100, rig.Random(seed))
}

var update = job{name: "update", write: func(_ context.Context, before, after string) error {
	return errors.Join(write(before, "changed", 1), write(before, "gone/file", 2), write(after, "changed", 3), write(after, "added", 4))
}}

func TestCheckAllowsOnlyWhatTheReceiverHadBefore(t *testing.T) {
	in, err := update.input(t.Context(), t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		sent map[string]uint64
		good bool
	}{
		"whole":       {map[string]uint64{"changed": 3, "added": 4}, true},
		"not updated": {map[string]uint64{"added": 4}, false},
		"not added":   {map[string]uint64{"changed": 3}, false},
		"stray":       {map[string]uint64{"changed": 3, "added": 4, "stray": 5}, false},
	} {
		out := t.TempDir()
		err := os.CopyFS(out, os.DirFS(in.old()))
		for file, seed := range c.sent {
			err = errors.Join(err, write(filepath.Join(out, payloadName), file, seed))
		}
		if err != nil {
			t.Fatal(err)
		}
		if err := in.check(out); (err == nil) != c.good {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestCacheKeepsOnlyFinishedInputs(t *testing.T) {
	cache := t.TempDir()
	broken := job{name: update.name, write: func(_ context.Context, before, _ string) error {
		return errors.Join(write(before, "half", 1), errors.New("no mirror"))
	}}
	_, err := broken.input(t.Context(), cache)
	if left, _ := os.ReadDir(cache); err == nil || len(left) > 0 {
		t.Fatalf("got %v, and %v is left", err, left)
	}
	for _, j := range []job{update, broken} {
		in, err := j.input(t.Context(), cache)
		if size, _ := in.size(); err != nil || size != 200 {
			t.Errorf("got %d bytes, %v", size, err)
		}
	}
}

func TestChoose(t *testing.T) {
	o := options{mbit: 100, timeout: time.Minute, oldImage: "a.img", newImage: "b.img"}
	if chosen, err := o.choose([]string{"image", "tar"}); err != nil || len(chosen) != 2 || !chosen[0].uncached || chosen[1].name != "tar" {
		t.Errorf("got %v, %v", chosen, err)
	}
	if _, err := o.choose([]string{"nameless"}); err == nil {
		t.Error("an unknown job was accepted")
	}
	o.newImage = ""
	if _, err := o.choose(nil); err == nil {
		t.Error("half a pair of images was accepted")
	}
}

func TestRow(t *testing.T) {
	theirs := cost{60_000, time.Second}
	for want, ours := range map[string]cost{
		"| job | 134 MB | 70.0 MB | 0.0600 MB | 1167 | 6.0 s | 1.0 s |": {70e6, 6 * time.Second},
		"| job | 134 MB | failed | 0.0600 MB |  |  | 1.0 s |":           {},
	} {
		if got := strings.TrimSpace(row("job", 134e6, ours, theirs)); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
