package demo

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// compare checks a received copy against the original, without relying on Downpour's own digests.
func (d *demo) compare(ctx context.Context, received string) error {
	original, err := filepath.EvalSymlinks(d.options.Path)
	if err != nil {
		return err
	}
	return filepath.WalkDir(original, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case ctx.Err() != nil:
			return ctx.Err()
		case entry.IsDir() && entry.Name() == filepath.Base(d.folder):
			return fs.SkipDir // the original holds our own temporary folder
		case entry.Type()&^(fs.ModeDir|fs.ModeSymlink) != 0:
			return nil // sockets and the like are not sent
		}
		relative, err := filepath.Rel(original, path)
		if err != nil {
			return err
		}
		return same(path, filepath.Join(received, relative))
	})
}

func same(original, received string) error {
	want, err := fingerprint(original)
	if err != nil {
		return err
	}
	got, err := fingerprint(received)
	if err == nil && got != want {
		err = fmt.Errorf("%s differs from %s", received, original)
	}
	return err
}

func fingerprint(path string) (string, error) {
	info, err := os.Lstat(path)
	switch {
	case err != nil:
		return "", err
	case info.IsDir():
		return "folder", nil
	case info.Mode()&fs.ModeSymlink != 0:
		target, err := os.Readlink(path)
		return "link to " + target, err
	}
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	digest := sha256.New()
	_, err = io.Copy(digest, f)
	return fmt.Sprintf("file %x", digest.Sum(nil)), err
}

// removeAll also removes the copies of read-only folders.
func removeAll(folder string) error {
	_ = filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error { // RemoveAll names what is left
		if err == nil && entry.IsDir() {
			return os.Chmod(path, 0o700)
		}
		return nil
	})
	return os.RemoveAll(folder)
}
