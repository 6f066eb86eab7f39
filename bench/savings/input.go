//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"downpour/bench/internal/rig"
)

const payloadName = "payload"

// An input is a job's folder. The receiver starts with a copy of old, and must end with what is in new.
type input string

func (in input) old() string     { return filepath.Join(string(in), "old") }
func (in input) new() string     { return filepath.Join(string(in), "new") }
func (in input) payload() string { return filepath.Join(in.new(), payloadName) }

// input returns the job's input in the cache, and makes it if it is not there.
func (j job) input(ctx context.Context, cache string) (input, error) {
	final, err := filepath.Abs(filepath.Join(cache, j.name))
	if err != nil {
		return "", err
	}
	if _, err := os.Stat(final); !errors.Is(err, fs.ErrNotExist) {
		return input(final), err
	}
	fmt.Fprintln(os.Stderr, "making the input of", j.name)
	if err := os.MkdirAll(cache, 0o755); err != nil {
		return "", err
	}
	dir, err := temporaryFolder(cache, "unfinished-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(dir)
	in := input(dir)
	if err := errors.Join(os.Mkdir(in.old(), 0o755), os.Mkdir(in.new(), 0o755)); err != nil {
		return "", err
	}
	if err := j.write(ctx, filepath.Join(in.old(), payloadName), in.payload()); err != nil {
		return "", err
	}
	// As after unpacking a release, every file has a new time, so no tool can go by that.
	released := time.Date(2025, time.January, 1, 0, 0, 0, 0, time.UTC)
	if err := errors.Join(setTimes(in.old(), released), setTimes(in.new(), released.AddDate(0, 1, 0))); err != nil {
		return "", err
	}
	return input(final), os.Rename(dir, final)
}

func setTimes(root string, to time.Time) error {
	return filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		if err != nil || d.Type() == fs.ModeSymlink {
			return err
		}
		return os.Chtimes(path, to, to)
	})
}

// size returns the bytes in the files that are sent.
func (in input) size() (total int64, err error) {
	err = filepath.WalkDir(in.new(), func(_ string, d fs.DirEntry, err error) error {
		if err != nil || !d.Type().IsRegular() {
			return err
		}
		info, err := d.Info()
		if err == nil {
			total += info.Size()
		}
		return err
	})
	return total, err
}

// check compares a receiver's folder with new. Neither tool deletes, so it first removes what only old has.
func (in input) check(out string) error {
	err := fs.WalkDir(os.DirFS(in.old()), ".", func(name string, _ fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if _, err := os.Lstat(filepath.Join(in.new(), name)); errors.Is(err, fs.ErrNotExist) {
			return os.RemoveAll(filepath.Join(out, name))
		}
		return nil
	})
	if err != nil {
		return err
	}
	missing, err := rig.Compare(in.new(), out)
	if err == nil && missing > 0 {
		err = fmt.Errorf("the copy lacks %d files or folders", missing)
	}
	return err
}
