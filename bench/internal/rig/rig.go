// Package rig holds what the benchmark commands share: the binary under test,
// payloads, and the check of their copies.
package rig

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
)

// MiB is a mebibyte.
const MiB = 1 << 20

// StateFolder is where a receiver keeps what is unfinished.
const StateFolder = ".downpour"

// Binary returns the downpour program at path. If path is empty, it builds the checkout's into dir.
func Binary(ctx context.Context, path, dir string) (string, error) {
	if path != "" {
		return exec.LookPath(path)
	}
	path = filepath.Join(dir, "downpour")
	out, err := exec.CommandContext(ctx, "go", "build", "-o", path, "downpour/cmd/downpour").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("cannot build downpour (run from the checkout, or give -downpour PATH): %w\n%s", err, out)
	}
	return path, nil
}

// Random returns a seeded source of bytes that no tool can compress.
func Random(seed uint64) *rand.ChaCha8 {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	return rand.NewChaCha8(key)
}

// WriteFile makes a file of size bytes from content, and the folders above it.
func WriteFile(path string, size int64, content io.Reader) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = io.CopyN(f, content, size)
	return errors.Join(err, f.Close())
}

// Compare checks the folder copied against the folder original, and counts the
// entries that it still lacks. Any wrong, partial or stray file is an error. A
// receiver may be at work meanwhile; its state folder is passed over.
func Compare(original, copied string) (missing int, err error) {
	err = filepath.WalkDir(original, func(_ string, _ fs.DirEntry, err error) error {
		missing++
		return err
	})
	if _, absent := os.Lstat(copied); err != nil || errors.Is(absent, fs.ErrNotExist) {
		return missing, err
	}
	c := comparer{want: make([]byte, compareChunk), got: make([]byte, compareChunk)}
	err = filepath.WalkDir(copied, func(path string, d fs.DirEntry, err error) error {
		if path == filepath.Join(copied, StateFolder) {
			return fs.SkipDir
		}
		if err != nil {
			return err
		}
		relative, err := filepath.Rel(copied, path)
		if err != nil {
			return err
		}
		missing--
		return c.entry(filepath.Join(original, relative), path, d.Type())
	})
	return missing, err
}

const compareChunk = 128 << 10

type comparer struct{ want, got []byte }

func (c comparer) entry(original, copied string, kind fs.FileMode) error {
	info, err := os.Lstat(original)
	switch {
	case err != nil:
		return fmt.Errorf("%s was never sent: %w", copied, err)
	case info.Mode().Type() != kind:
		return fmt.Errorf("%s is the wrong kind of file", copied)
	case kind.IsRegular():
		return c.file(original, copied)
	}
	return nil
}

func (c comparer) file(original, copied string) error {
	want, err := os.Open(original)
	if err != nil {
		return err
	}
	defer want.Close()
	got, err := os.Open(copied)
	if err != nil {
		return err
	}
	defer got.Close()
	for at := int64(0); ; at += compareChunk {
		n, wantErr := want.ReadAt(c.want, at)
		m, gotErr := got.ReadAt(c.got, at)
		for _, err := range []error{wantErr, gotErr} {
			if err != nil && !errors.Is(err, io.EOF) {
				return err
			}
		}
		if !bytes.Equal(c.want[:n], c.got[:m]) {
			return fmt.Errorf("%s is wrong or partial, at or after byte %d", copied, at)
		}
		if n < compareChunk {
			return nil
		}
	}
}
