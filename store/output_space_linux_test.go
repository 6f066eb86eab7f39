package store

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// spaceWarnings surveys one file, which must not be refused, and returns the warnings that this gave.
func (r *rig) spaceWarnings(size int64, o Offer) string {
	r.Helper()
	r.warnings = nil
	tr := r.begin(o)
	defer tr.Close()
	_, err := tr.Survey(index.NewLayout([]index.Entry{{Path: "image", Size: size}}))
	must(r, err)
	return strings.Join(r.warnings, "\n")
}

func TestTightFitIsOnlyWarnedOf(t *testing.T) {
	out := scratch(t)
	mount(t, "tmpfs", out, "tmpfs", "size=32m")
	r := newRig(t, Options{Out: out})
	if got := r.spaceWarnings(31*mib, Offer{}); !strings.Contains(got, "may run out of space") {
		t.Errorf("with no room for symbols, got the warnings %q", got)
	}
	if got := r.spaceWarnings(64*mib, Offer{Zeros: 60 * mib}); got != "" {
		t.Errorf("with holes, got the warnings %q", got)
	}
	r.wantTidy()
}

func TestFilesThatGrowWithinTheirLastUnitNeedNoSpace(t *testing.T) {
	out := scratch(t)
	mount(t, "tmpfs", out, "tmpfs", "size=1m")
	r, logs := newRig(t, Options{Out: out}), []item(nil)
	for i := range mib / os.Getpagesize() * 2 / 3 {
		name := fmt.Sprintf("%03d.log", i)
		r.put(name, []byte("one line"))
		logs = append(logs, file(name, []byte("one line, and more")))
	}
	c := newContent(logs...).overwriting()
	_, err := r.begin(c.offer).Survey(c.layout)
	must(t, err)
}

func TestScatteredHolesFitAsTheCheckSaid(t *testing.T) {
	out := scratch(t)
	mount(t, "tmpfs", out, "tmpfs", "size=2m")
	c := newContent(file("image", scattered(1, 8*mib)))
	c.offer.Zeros = 8*mib - 16*island
	newRig(t, Options{Out: out}).receive(c)
}

func TestZerosCountWhereThereAreNoHoles(t *testing.T) {
	o := Options{Out: scratch(t)}
	mount(t, "tmpfs", o.Out, "tmpfs", "size=8m")
	o.system.Hook = func(op disk.Op, path string) error {
		if info, err := os.Stat(path); err == nil && op == disk.Read && filepath.Base(path) == holeProbe {
			return os.WriteFile(path, make([]byte, info.Size()), 0o600) // as FAT fills a file that is made longer
		}
		return nil
	}
	_, err := newRig(t, o).begin(Offer{Zeros: 63 * mib}).Survey(index.NewLayout([]index.Entry{{Path: "image", Size: 64 * mib}}))
	wantIs(t, err, ErrNoSpace)
	wantError(t, err, "needs 64")
}

func TestCompressingFileSystemTakesMoreThanIsFree(t *testing.T) {
	device, out := loopDevice(t, make([]byte, 16*mib)), scratch(t)
	if err := exec.Command("mkfs.btrfs", "--quiet", "--mixed", device).Run(); err != nil {
		t.Skip("cannot make a Btrfs file system:", err)
	}
	mount(t, device, out, "btrfs", "compress")
	r, c := newRig(t, Options{Out: out}), newContent(file("log", bytes.Repeat([]byte("all is well\n"), 20*mib/12)))
	tr := r.start(c)
	for block := range c.layout.Blocks() {
		must(t, c.write(tr, block))
		keep(t, tr)
	}
	_, err := tr.Finish(c.layout.Bytes())
	must(t, err)
	must(t, c.compare(out))
	if len(r.warnings) != 1 || !strings.Contains(r.warnings[0], "unless its file system compresses") {
		t.Errorf("got the warnings %q", r.warnings)
	}
}
