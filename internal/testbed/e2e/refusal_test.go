package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
	"downpour/receiver"
	"downpour/sender"
)

func TestMaxSizeBoundsFolders(t *testing.T) {
	t.Parallel()
	source, out := filepath.Join(t.TempDir(), "tree"), t.TempDir()
	for i := range 400 {
		must(t, os.MkdirAll(filepath.Join(source, fmt.Sprint(i)), 0o755))
	}
	r := receive(t, receiver.Options{Out: out, MaxSize: mib})
	if told := send(t, source, sender.Options{To: to(r)}).fails("did not").Receivers; len(told) != 1 || !strings.Contains(told[0].Reason, "--max-size") {
		t.Errorf("the sender was told %+v", told)
	}
	r.fails("401 files and folders")
	if left, _ := os.ReadDir(out); len(left) > 0 {
		t.Errorf("it left %v", left)
	}
}

type countingWriter struct{ bytes atomic.Int64 }

func (c *countingWriter) Write(p []byte) (int, error) {
	c.bytes.Add(int64(len(p)))
	return len(p), nil
}

// Someone on the path puts the wanted digest into the announcements of other content,
// and holds back the page that gives the lie away until the first block could have been written.
func TestAFalseClaimOfADigestPutsNothingIntoAPipe(t *testing.T) {
	t.Parallel()
	const lastPage = 2
	data := make([]byte, index.RecordsPerPage*mib+1)
	copy(data, noise(1, mib))
	wanted := index.Sum([]byte("other content"))
	var out countingWriter
	r := receive(t, receiver.Options{Writer: &out, Only: wanted.String()})
	net := newRelay(t, 0, r)
	withheld := true
	net.setFilter(func(h wire.Header, packet []byte) []byte {
		body := packet[wire.HeaderSize : len(packet)-seal.Overhead(false)]
		if h.Kind == wire.KindPage && body[3] == lastPage && withheld {
			return nil
		}
		var a wire.Announcement
		if h.Kind != wire.KindAnnouncement || a.Parse(bytes.Clone(body)) != nil {
			return packet
		}
		offer, _ := a.Offer.Parse()
		offer.Ended, offer.End = true, wanted
		a.Offer = offer.Sign(nil, h.Speaker)
		return seal.NewSealer(nil, h.Speaker).Seal(a.Append(h.Append(nil)), 0, h.Seq)
	})
	send(t, write(t, filepath.Join(t.TempDir(), "data"), data), sender.Options{To: net.address(), Loop: true, Rate: steady / 2})
	awaitDone(r, mib)
	net.with(func() { withheld = false })
	r.fails("end record does not match")
	if got := out.bytes.Load(); got > 0 {
		t.Errorf("%d bytes went into the pipe", got)
	}
}
