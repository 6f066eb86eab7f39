package store

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"downpour/internal/system/disk"
)

// These tests make any system follow rules that Windows and SMB have.

func TestReadOnlyFileIsReplaced(t *testing.T) {
	var o Options
	inUse := false
	o.system.Hook = func(op disk.Op, path string) error {
		if info, err := os.Lstat(path); op == disk.Change && err == nil && filepath.Base(filepath.Dir(path)) == "out" &&
			info.Mode().IsRegular() && (inUse || info.Mode()&disk.OwnerWrite == 0) {
			return fs.ErrPermission
		}
		return nil
	}
	old := newContent(file("f", noise(1, 5)).mode(0o444))
	for _, next := range []item{file("f", noise(2, 5)).mode(0o444), file("f/x", noise(2, 5))} {
		r, c := newRig(t, o), newContent(next).overwriting()
		r.receive(old)
		inUse = true
		_, err := r.try(c)
		wantIs(t, err, fs.ErrPermission)
		must(t, old.compare(r.out))
		inUse = false
		r.receive(c)
	}
	r := newRig(t, o)
	r.receive(old)
	_, err := sendStream(r, Offer{Name: "f", Stream: true, Overwrite: true}, noise(2, 5))
	must(t, err)
}

func TestUnchangedRunningProgramDoesNotStopAnUpdate(t *testing.T) {
	var o Options
	refused := 0
	o.system = disk.System{Portable: true, Hook: func(op disk.Op, path string) error {
		if op == disk.OpenToWrite && strings.HasSuffix(path, filepath.Join("out", "program")) {
			refused++
			return syscall.ETXTBSY
		}
		return nil
	}}
	r, program := newRig(t, o), file("program", noise(1, 5))
	r.receive(newContent(program, file("data", noise(2, 5))))
	if r.receive(newContent(program, file("data", noise(3, 5))).overwriting()); refused == 0 {
		t.Error("it never tried to sync the program")
	}
}

func TestFilesAreSyncedThroughAHandleThatMayWriteOnlyWhereThatIsNeeded(t *testing.T) {
	bothWays(t, func(t *testing.T, o Options) {
		writable, synced := false, 0
		o.system.Hook = func(op disk.Op, path string) error {
			switch {
			case filepath.Base(path) != "f":
			case op == disk.OpenToWrite:
				writable = true
			case op == disk.Sync:
				if synced++; writable != (o.system.Portable || os.PathSeparator == '\\') {
					t.Errorf("%s was synced with writable = %v", path, writable)
				}
				writable = false
			}
			return nil
		}
		r, c := newRig(t, o), newContent(file("f", noise(1, 5)))
		r.receive(c)
		if r.receive(c); synced != 2 {
			t.Errorf("%d syncs, want one of the new file and one of the unchanged one", synced)
		}
	})
}
