package disk

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sync/errgroup"
)

func TestOnlyWholeSectorsReachTheDisk(t *testing.T) {
	const sector = 8
	d := &Device{geometry: geometry{sector: sector}}
	for offset := range int64(2 * sector) {
		for length := range 4 * sector {
			next := offset
			err := d.inSectors(make([]byte, length), offset, func(p []byte, at int64) error {
				if at != next || at%sector != 0 || len(p)%sector != 0 {
					t.Errorf("%d bytes at %d: %d at %d are taken for whole sectors", length, offset, len(p), at)
				}
				next += int64(len(p))
				return nil
			}, func(part []byte, start, within int64) error {
				if start+within != next || start%sector != 0 || within+int64(len(part)) > sector {
					t.Errorf("%d bytes at %d: %d at %d+%d are taken for a part of one sector", length, offset, len(part), start, within)
				}
				next += int64(len(part))
				return nil
			})
			if err != nil || next != offset+int64(length) {
				t.Errorf("%d bytes at %d: ended at %d, %v", length, offset, next, err)
			}
		}
	}
}

func TestWritesThatShareSectorsKeepEachOthersBytes(t *testing.T) {
	const sector, size = 512, 64 * 512
	want := bytes.Repeat([]byte{0xff}, size)
	path := filepath.Join(t.TempDir(), "disk")
	if err := os.WriteFile(path, want, 0o600); err != nil {
		t.Fatal(err)
	}
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		t.Fatal(err)
	}
	d := &Device{file: &File{sys: System{Portable: true}, file: f}, geometry: geometry{size, sector}}
	defer d.Close()

	random := rand.NewChaCha8([32]byte{})
	var writers errgroup.Group
	for offset, n := 3, 1; offset+n < size; offset, n = offset+n, n+37 {
		part := want[offset : offset+n]
		if n%3 == 0 {
			clear(part)
			writers.Go(func() error { return d.Zero(int64(offset), n) })
		} else {
			_, _ = random.Read(part)
			writers.Go(func() error { return d.Write(part, int64(offset)) })
		}
	}
	if err := writers.Wait(); err != nil {
		t.Fatal(err)
	}
	if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
		t.Error("the disk has the wrong bytes", err)
	}
	got := make([]byte, 3*sector)
	if err := d.Read(got, 5); err != nil || !bytes.Equal(got, want[5:][:len(got)]) {
		t.Error("read the wrong bytes", err)
	}
}
