package e2e

import (
	"bytes"
	"path/filepath"
	"slices"
	"testing"

	"downpour/receiver"
	"downpour/sender"
)

// textSize takes two whole blocks and part of a third.
const textSize = 2*mib + 100_000

func textFile(t *testing.T, size int) string {
	t.Helper()
	return writeOld(t, filepath.Join(t.TempDir(), "data"), text(1, size))
}

func wantAtMost[N int | int64](t *testing.T, what string, got, most N) {
	t.Helper()
	if got > most {
		t.Errorf("%s: %d bytes, want at most %d", what, got, most)
	}
}

func TestEachModeOfCompression(t *testing.T) {
	t.Parallel()
	const size = mib / 2
	source, digests := textFile(t, size), map[string]bool{}
	for name, c := range map[string]struct {
		sender.Options
		compressed bool
	}{
		"by default":         {sender.Options{}, true},
		"never":              {sender.Options{Compress: sender.CompressNever}, false},
		"one way by default": {sender.Options{OneWay: true, Burst: -1}, false},
		"one way, always":    {sender.Options{OneWay: true, Burst: -1, Compress: sender.CompressAlways}, true},
	} {
		out := t.TempDir()
		r := receive(t, receiver.Options{Out: out, Key: groupKey, Trust: trusted})
		c.To, c.Rate, c.Key, c.Signer = to(r), steady/2, groupKey, signer
		sent, got := send(t, source, c.Options).succeeds(), r.succeeds()
		if wantCopy(t, source, out); (sent.Sent < size*9/10) != c.compressed || got.Done != size || got.Reused != 0 {
			t.Errorf("%s: %d bytes were sent for %d, and %d count as reused", name, sent.Sent, got.Done, got.Reused)
		}
		digests[got.ID+" "+got.Digest] = true
	}
	if len(digests) != 1 {
		t.Errorf("the same file has the ids and digests %v", digests)
	}
}

func TestACompressedStreamReachesAPipeAndAFile(t *testing.T) {
	t.Parallel()
	data := slices.Concat(text(1, mib), noise(2, mib/2), make([]byte, 2*mib), text(3, mib/2+7))
	for name, isOneWay := range map[string]bool{"two-way": false, "one-way": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var piped bytes.Buffer
			out := t.TempDir()
			toPipe, toFile := receive(t, receiver.Options{Writer: &piped}), receive(t, receiver.Options{Out: out})
			net := newRelay(t, 0.05, toPipe, toFile)
			o := sender.Options{To: net.address(), Expect: 2, Rate: steady / 2}
			if isOneWay {
				o = oneWay(net)
				o.Compress = sender.CompressAlways
			}
			o.Name = "saved"
			sendStream(t, bytes.NewReader(data), o).succeeds()
			toPipe.succeeds()
			toFile.succeeds()
			if wantBytes(t, filepath.Join(out, "saved"), data); !bytes.Equal(piped.Bytes(), data) {
				t.Error("the pipe got other bytes")
			}
			wantAtMost(t, "sent", net.blockBytes(), 5*mib/2) // the three blocks that are not all zeros take more when plain
		})
	}
}

func TestABlockThatIsPartlyZerosCostsItsOtherBytes(t *testing.T) {
	t.Parallel()
	const island = 20_000
	data := make([]byte, 3*mib)
	for i, at := range []int{0, mib + 300_001, 3*mib - island} {
		copy(data[at:], noise(uint64(i), island))
	}
	_, sent := finish(t, writeOld(t, filepath.Join(t.TempDir(), "data"), data), t.TempDir(), sender.Options{})
	wantAtMost(t, "sent", sent, 3*island*3/2)
}

func TestACompressedPriorityFileIsPublishedWithoutTheRest(t *testing.T) {
	t.Parallel()
	source, out := filepath.Join(t.TempDir(), "feed"), t.TempDir()
	write(t, filepath.Join(source, "bulk"), text(1, mib))
	urgent := write(t, filepath.Join(source, "urgent"), text(2, 100_000))
	r := receive(t, receiver.Options{Out: out})
	net := newRelay(t, 0.75, r)
	o := oneWay(net)
	o.Compress, o.Priorities = sender.CompressAlways, []sender.Priority{{Glob: "**/urgent", Fraction: 0.25}}
	send(t, source, o).succeeds()
	eventually(t, "the priority file", func() bool { return exists(filepath.Join(out, "feed/urgent")) })
	if wantCopy(t, urgent, filepath.Join(out, "feed")); exists(filepath.Join(out, "feed/bulk")) {
		t.Error("the bulk arrived through 75% loss")
	}
}

// The relay cuts the only block short, so all that is kept is symbols of its form.
func TestACompressedBlockResumesToTheSymbol(t *testing.T) {
	t.Parallel()
	const packed = mib * 55 / 100
	for name, c := range map[string]struct {
		next sender.Options
		most int
	}{
		"with the same options":       {sender.Options{}, packed / 2},
		"with compression turned off": {sender.Options{Compress: sender.CompressNever}, mib * 11 / 10},
		"with another MTU":            {sender.Options{MTU: 1480}, packed * 11 / 10},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			source, out := textFile(t, mib), t.TempDir()
			r := receive(t, receiver.Options{Out: out})
			net := newRelay(t, 0, r)
			net.silenceAfter(packed * 3 / 4)
			s := send(t, source, sender.Options{To: net.address(), Rate: steady / 2})
			awaitDone(r, mib*7/10)
			s.interrupt()
			r.interrupt()
			_, sent := finish(t, source, out, c.next)
			wantAtMost(t, "sent", sent, c.most)
		})
	}
}

func TestTwoShortCompressedPassesAddUp(t *testing.T) {
	t.Parallel()
	source, out := textFile(t, mib+mib/2), t.TempDir()
	r := receive(t, receiver.Options{Out: out})
	net := newRelay(t, 0.4, r)
	o := oneWay(net)
	o.Compress, o.Burst = sender.CompressAlways, -1
	send(t, source, o).succeeds()
	awaitNotice(r, "was not enough")
	r.interrupt()
	r = receive(t, receiver.Options{Out: out})
	net.connect(r)
	send(t, source, o).succeeds()
	r.succeeds()
	wantCopy(t, source, out)
}
