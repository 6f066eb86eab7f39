package store

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"downpour/internal/system/disk"
)

// wantAside checks that one folder was moved aside in a parent, with the file "kept" in it, and that a warning gave its name.
func (r *rig) wantAside(parent string) {
	r.Helper()
	found, _ := filepath.Glob(r.path(parent + "/*" + asideInfix + "*/kept"))
	if len(found) != 1 {
		r.Fatalf("found %q", found)
	}
	r.wantWarnings("aside to \"" + regexp.QuoteMeta(filepath.Base(filepath.Dir(found[0]))))
}

func TestFolderInTheWayIsMovedAside(t *testing.T) {
	for name, sent := range map[string]item{
		"link": link("d/x", "y"), "file": file("d/x", noise(1, 5)), "empty file": file("d/x", nil),
		"long name": file("d/x"+strings.Repeat("é", 127), noise(1, 5)),
	} {
		t.Run(name, func(t *testing.T) {
			bothWays(t, func(t *testing.T, o Options) {
				r, c := newRig(t, o), newContent(sent)
				r.put(sent.Path+"/kept", nil)
				_, err := r.try(c)
				wantError(t, err, "is a folder", "--overwrite")
				r.receive(c.overwriting())
				r.wantAside("d")
				r.wantTidy()
			})
		})
	}
}

func TestFolderOfAnEarlierTryIsMovedAsideWithoutOverwrite(t *testing.T) {
	r, last := newRig(t, Options{}), file("z", noise(2, 5)).class(1)
	r.leaveOff(newContent(file("x/kept", noise(1, 5)), last), 0)
	r.receive(newContent(link("x", "y"), last))
	r.wantAside(".")
}

func TestFolderInTheWayOfAStream(t *testing.T) {
	r, o := newRig(t, Options{}), Offer{Name: "x", Stream: true}
	r.put("x/kept", nil)
	_, err := sendStream(r, o, []byte("new"))
	wantError(t, err, "is a folder", "--overwrite")
	o.Overwrite = true
	_, err = sendStream(r, o, []byte("new"))
	must(t, err)
	r.wantAside(".")
}

func TestMoveAsideIsDurableBeforeTheNameIsUsedAgain(t *testing.T) {
	var o Options
	var r *rig
	unsynced := false
	o.system.Hook = func(op disk.Op, path string) error {
		switch {
		case op == disk.Change && strings.Contains(path, asideInfix):
			unsynced = true
		case op == disk.Sync && r != nil && path == r.out:
			unsynced = false
		case op == disk.Change && unsynced:
			return syscall.EIO
		}
		return nil
	}
	r = newRig(t, o)
	must(t, os.Mkdir(r.path("x"), 0o755))
	r.receive(newContent(file("x", noise(1, 5))).overwriting())
}
