package keyfile_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"downpour/keyfile"
)

func TestErrorsCanBeMatched(t *testing.T) {
	path := filepath.Join(t.TempDir(), "group.key")
	want := func(err, kind error) {
		t.Helper()
		if !errors.Is(err, kind) {
			t.Errorf("got %v, want %v", err, kind)
		}
	}
	_, err := keyfile.LoadGroupKey(path)
	want(err, fs.ErrNotExist)
	want(keyfile.WriteGroupKey(path), nil)
	want(keyfile.WriteGroupKey(path), fs.ErrExist)
	_, err = keyfile.LoadIdentity(path)
	want(err, keyfile.ErrInvalid)
	_, err = keyfile.LoadTrust("downpour-public-1-short")
	want(err, keyfile.ErrInvalid)
	if runtime.GOOS != "windows" {
		want(os.Chmod(path, 0o644), nil)
		_, err = keyfile.LoadGroupKey(path)
		want(err, keyfile.ErrExposed)
	}
}
