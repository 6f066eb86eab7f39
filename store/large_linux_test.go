package store

import (
	"os"
	"testing"

	"downpour/internal/protocol/index"
)

// TestFileBeyond4GiB has its point as 32-bit code. All but the last block are holes.
func TestFileBeyond4GiB(t *testing.T) {
	const last, size = 4097, 4097*mib + 5
	tail := noise(1, 5)
	record := index.NewRecord(last*mib, tail)
	layout := index.NewLayout([]index.Entry{{Path: "image", Size: size, Mode: 0o644, MTime: someMTime}})
	r, o := newRig(t, Options{}), Offer{Name: "image", Bytes: size, Zeros: last * mib}
	tr := r.begin(o)
	_, err := tr.Survey(layout)
	must(t, err)
	must(t, tr.Write(last, record, tail))
	must(t, tr.Close())

	tr = r.begin(o)
	local, err := tr.Survey(layout)
	must(t, err)
	if ok, err := tr.Check(last, record, make([]byte, mib)); !ok || !local.Has(last) {
		t.Fatal("a resume does not find the last block", err)
	}
	for block := range uint32(last) {
		must(t, tr.Write(block, index.Record{Offset: int64(block) * mib, Length: mib, Zeros: true}, nil))
	}
	_, err = tr.Finish(size)
	must(t, err)
	f, err := os.Open(r.path("image"))
	must(t, err)
	defer f.Close()
	if same, err := holdsAt(f, last*mib, tail); !same {
		t.Error("the last block is wrong", err)
	}
}
