package disk

import (
	"io/fs"
	"os"
	"syscall"
	"testing"
)

func TestChmodGetsPastAFilterThatRefusesTheCallWithAName(t *testing.T) {
	calls := 0
	d, err := System{Hook: func(op Op, _ string) error {
		if op == SetMode {
			if calls++; calls == 1 {
				return syscall.EPERM
			}
		}
		return nil
	}}.Open(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer d.Close()
	const mode fs.FileMode = 0o644
	if err := os.WriteFile(d.Path("f"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := d.Chmod("f", mode); err != nil {
		t.Fatal(err)
	}
	if info, err := d.Lstat("f"); err != nil || !HasMode(info, mode) {
		t.Errorf("got %v, %v", info, err)
	}
}
