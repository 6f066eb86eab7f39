package store

import (
	"bytes"
	"os"
	"slices"
	"testing"

	"downpour/internal/system/disk"
)

// island is the length of each piece of data in scattered content. It is a whole page on every machine.
const island = 64 << 10

// scattered returns zeros with an island of data in the middle of each half block.
func scattered(seed byte, size int) []byte {
	data := make([]byte, size)
	for at := mib / 4; at+island <= size; at += mib / 2 {
		copy(data[at:], noise(seed+byte(at/island), island))
	}
	return data
}

// wantHoles fails unless a file has these bytes, and takes space only for their islands and extra bytes.
func (r *rig) wantHoles(name string, data []byte, extra int64) {
	r.Helper()
	if got, err := os.ReadFile(r.path(name)); err != nil || !bytes.Equal(got, data) {
		r.Fatalf("%s has the wrong bytes, %v", name, err)
	}
	want := extra
	for piece := range slices.Chunk(data, island) {
		if !isAllZeros(piece) {
			want += island
		}
	}
	if used := disk.Allocated(r.stat(name)); used > want {
		r.Errorf("%s takes %d bytes, want %d", name, used, want)
	}
}

func TestScatteredZerosStayHoles(t *testing.T) {
	big, small := scattered(1, 3*mib+5), scattered(2, mib/2)
	c := newContent(file("t/big", big), file("t/small", small))
	for name, receive := range map[string]func(t *testing.T, r *rig){
		"new": func(_ *testing.T, r *rig) { r.receive(c) },
		"resumed": func(t *testing.T, r *rig) {
			r.leaveOff(c, 1)
			if fetched := r.receive(c).fetched; slices.Contains(fetched, 1) {
				t.Errorf("fetched %v, though block 1 was there", fetched)
			}
		},
		"updated": func(_ *testing.T, r *rig) {
			r.put("t/big", edited(big, mib))
			r.put("t/small", edited(small, 0))
			r.receive(c.overwriting())
		},
		"into a mount point": func(t *testing.T, r *rig) {
			mount(t, "tmpfs", r.path("t"), "tmpfs", "mode=755")
			r.receive(c)
		},
	} {
		t.Run(name, func(t *testing.T) {
			bothWays(t, func(t *testing.T, o Options) {
				r := newRig(t, o)
				receive(t, r)
				r.wantHoles("t/big", big, 0)
				r.wantHoles("t/small", small, 0)
			})
		})
	}
}

func TestScatteredZerosOfAStreamStayHoles(t *testing.T) {
	r, data := newRig(t, Options{}), scattered(1, 2*mib)
	_, err := sendStream(r, Offer{Name: "saved", Stream: true}, data[:1000], data[1000:mib+7], data[mib+7:])
	must(t, err)
	r.wantHoles("saved", data, 0)
}

func TestHolesHideNoBytesOfAnEarlierTry(t *testing.T) {
	bothWays(t, func(t *testing.T, o Options) {
		r, data := newRig(t, o), scattered(1, 3*mib)
		r.leaveOff(newContent(file("f", noise(9, 3*mib))), 1)
		r.receive(newContent(file("f", data)))
		var overwritten int64
		if o.system.Portable { // it cannot punch holes, so the stale block keeps its space
			overwritten = mib - 2*island
		}
		r.wantHoles("f", data, overwritten)
	})
}

func TestDenseBlockIsOneWrite(t *testing.T) {
	var o Options
	changes := 0
	o.system.Hook = func(op disk.Op, _ string) error {
		if op == disk.Change || op == disk.SetTime {
			changes++
		}
		return nil
	}
	c := newContent(file("f", noise(1, 2*mib)))
	tr := newRig(t, o).start(c, 0)
	changes = 0
	if must(t, c.write(tr, 1)); changes != 2 {
		t.Errorf("%d changes, want one write and one of the mtime", changes)
	}
}

func TestDeviceGetsScatteredZeros(t *testing.T) {
	bothWays(t, func(t *testing.T, o Options) {
		o.Out, o.State = loopDevice(t, noise(1, 2*mib)), scratch(t)
		data := scattered(2, 2*mib)
		_, err := newRig(t, o).try(newContent(file("image", data)).overwriting())
		must(t, err)
		if got, err := os.ReadFile(o.Out); err != nil || !bytes.Equal(got, data) {
			t.Error("the device has the wrong bytes", err)
		}
	})
}
