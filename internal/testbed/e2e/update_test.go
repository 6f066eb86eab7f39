package e2e

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"downpour/internal/protocol/wire"
	"downpour/receiver"
	"downpour/sender"
)

// smallUpdate bounds the symbols for a few edits of a few blocks: their chunk lists, and some chunks for each edit.
const smallUpdate = 100_000

// A version is the files of a folder named "tree".
type version map[string][]byte

// in writes the folder in out, and returns out.
func (v version) in(t *testing.T, out string) string {
	t.Helper()
	for name, data := range v {
		write(t, filepath.Join(out, "tree", name), data)
	}
	return out
}

// old returns a new output folder that has the version.
func (v version) old(t *testing.T) string { return v.in(t, t.TempDir()) }

// source returns the path to send the version from. A sender would wait for files that have just been written.
func (v version) source(t *testing.T) string {
	t.Helper()
	root := filepath.Join(t.TempDir(), "tree")
	for name, data := range v {
		writeOld(t, filepath.Join(root, name), data)
	}
	return root
}

func edited(data []byte, at ...int) []byte {
	data = bytes.Clone(data)
	for _, i := range at {
		data[i]++
	}
	return data
}

func wantBytes(t *testing.T, path string, want []byte) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%s has the wrong bytes (%v)", path, err)
	}
}

// update starts a receiver that replaces what is in out.
func update(t *testing.T, out string) *receiving {
	t.Helper()
	return receive(t, receiver.Options{Out: out, Overwrite: true})
}

// The bytes are random, so only the old files can make them cheap.
func TestOldBytesAreFoundWhereverTheyAre(t *testing.T) {
	t.Parallel()
	a, b := noise(1, mib+200_000), noise(2, 400_000)
	small := version{}
	for i := range 300 {
		small[fmt.Sprintf("d%d/f%d", i%7, i)] = noise(uint64(i), 1+i*17)
	}
	oneChanged := maps.Clone(small)
	oneChanged["d3/f150"] = noise(1000, 3000)
	for name, c := range map[string]struct {
		old, next version
		most      int
	}{
		"shifted":        {version{"a": a}, version{"a": slices.Concat([]byte("header"), a)}, smallUpdate / 2},
		"cut and grown":  {version{"a": a}, version{"a": slices.Concat(a[70_001:900_000], b[:5000], a[950_000:])}, smallUpdate},
		"renamed":        {version{"a": a}, version{"b": a}, smallUpdate / 2},
		"moved":          {version{"x/y/a": a, "b": b}, version{"z/a": a, "x/b": b}, smallUpdate / 2},
		"duplicated":     {version{"b": b}, version{"a": b, "b": b, "c": slices.Concat(b, b)}, smallUpdate},
		"swapped":        {version{"a": a, "b": b}, version{"a": b, "b": a}, smallUpdate / 2},
		"joined":         {version{"a": a, "b": b}, version{"c": slices.Concat(b, a)}, smallUpdate},
		"one small file": {small, oneChanged, 15_000},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			source, out := c.next.source(t), c.old.old(t)
			r := update(t, out)
			net := newRelay(t, 0, r)
			send(t, source, sender.Options{To: net.address(), Rate: steady / 2})
			got := r.succeeds()
			wantCopy(t, source, out)
			wantAtMost(t, "sent", net.blockBytes(), c.most)
			if got.Done != got.Bytes || got.Reused < got.Done-int64(c.most) || got.Reused > got.Done {
				t.Errorf("of %d bytes the receiver has %d and reused %d", got.Bytes, got.Done, got.Reused)
			}
			for name, data := range c.old {
				if c.next[name] == nil {
					wantBytes(t, filepath.Join(out, "tree", name), data)
				}
			}
			if exists(filepath.Join(out, ".downpour")) {
				t.Error("resume state was left behind")
			}
		})
	}
}

func TestOneUpdateServesDifferentOldVersions(t *testing.T) {
	t.Parallel()
	data, list := noise(1, textSize), text(2, 100_000)
	source := version{"data": data, "list.json": list}.source(t)
	outs := []string{
		version{"data": edited(data, 5, mib+5), "list.json": list[999:]}.old(t),
		version{"data": edited(data, 700_000), "list.json": list}.old(t),
		version{"before": slices.Concat(list, data[3:])}.old(t),
	}
	var receivers []*receiving
	for _, out := range outs {
		receivers = append(receivers, receive(t, receiver.Options{Out: out, Overwrite: true, Key: groupKey, Trust: trusted}))
	}
	net := newRelay(t, 0.1, receivers...)
	sent := send(t, source, sender.Options{
		To: net.address(), Expect: len(outs), Rate: steady / 2, Key: groupKey, Signer: signer,
		Priorities: []sender.Priority{{Glob: "**/*.json", Fraction: 0.25}},
	}).succeeds()
	least := sent.Bytes
	for i, out := range outs {
		least = min(least, receivers[i].succeeds().Reused)
		wantCopy(t, source, out)
	}
	if sent.Reused != least {
		t.Errorf("the sender says that all reused %d bytes, and the receivers say %d", sent.Reused, least)
	}
	wantAtMost(t, "sent", net.blockBytes(), 4*smallUpdate)
}

// No whole block gets through until the receiver with the old copy has finished.
func TestALateReceiverWithAnOldCopyDoesNotWaitForAFreshOne(t *testing.T) {
	t.Parallel()
	data := text(1, textSize)
	source, empty, old := version{"data": data}.source(t), t.TempDir(), version{"data": data[6:]}.old(t)
	fresh := update(t, empty)
	net := newRelay(t, 0, fresh)
	net.setFilter(func(h wire.Header, packet []byte) []byte {
		if symbol, ok := symbolIn(h, packet); ok && symbol.Form.Class == wire.Whole {
			return nil
		}
		return packet
	})
	s := send(t, source, sender.Options{To: net.address(), Rate: steady / 4})
	eventually(t, "the first block", func() bool { return net.blockBytes() > 0 })
	late := update(t, old)
	net.connect(fresh, late)
	eventually(t, "the update", func() bool {
		got, _ := os.ReadFile(filepath.Join(old, "tree/data"))
		return len(got) == len(data)
	})
	net.setFilter(nil)
	s.succeeds()
	wantCopy(t, source, empty)
	wantCopy(t, source, old)
}

func TestAFreshReceiverJoinsAnUpdate(t *testing.T) {
	t.Parallel()
	data := text(1, textSize)
	source, empty, old := version{"data": data}.source(t), t.TempDir(), version{"data": edited(data, 5, mib+5)}.old(t)
	early := update(t, old)
	net := newRelay(t, 0, early)
	patched := net.holdPatches()
	s := send(t, source, sender.Options{To: net.address(), Rate: steady / 2})
	patched()
	late := update(t, empty)
	net.connect(early, late)
	await[sender.Receiver](s, 2)
	net.setFilter(nil)
	if got := s.succeeds(); got.Reused != 0 || len(got.Receivers) != 2 {
		t.Errorf("%d bytes count as reused by all of %+v", got.Reused, got.Receivers)
	}
	wantCopy(t, source, empty)
	wantCopy(t, source, old)
}

// holdPatches drops all patches, and returns a wait for the first.
func (r *relay) holdPatches() (wait func()) {
	seen := false
	r.setFilter(func(h wire.Header, packet []byte) []byte {
		if symbol, ok := symbolIn(h, packet); ok && symbol.Form.Class == wire.Patch {
			seen = true
			return nil
		}
		return packet
	})
	return func() {
		r.t.Helper()
		eventually(r.t, "a patch", func() (ok bool) {
			r.with(func() { ok = seen })
			return ok
		})
	}
}

func TestPullersGetPatchesAndCompressedBlocks(t *testing.T) {
	t.Parallel()
	data := text(1, textSize)
	source := version{"data": data}.source(t)
	server := send(t, source, sender.Options{Serve: loopback + ":0", MaxRate: steady / 2, Key: groupKey, Signer: signer})
	from := await[sender.Started](server, 1).Addresses[0].String()
	most := map[string]int64{
		t.TempDir():                      textSize * 3 / 4,
		version{"data": data[6:]}.old(t): smallUpdate,
		version{"data": edited(data, 500_000, 2*mib)}.old(t): smallUpdate,
	}
	pullers := map[string]*receiving{}
	for out := range most {
		pullers[out] = receive(t, receiver.Options{From: from, Out: out, Overwrite: true, Key: groupKey, Trust: trusted})
	}
	for out, r := range pullers {
		wantAtMost(t, "received", r.succeeds().Received, most[out])
		wantCopy(t, source, out)
	}
}

func TestASubscriberPatchesEachVersionFromTheOneBefore(t *testing.T) {
	t.Parallel()
	data, out := noise(1, mib+mib/2), t.TempDir()
	r := subscribe(t, receiver.Options{Out: out})
	net := newRelay(t, 0, r)
	for i, v := range []version{{"a": data}, {"a": data[6:]}, {"b": edited(data[6:], mib)}} {
		net.setFilter(nil)
		source := v.source(t)
		send(t, source, sender.Options{To: net.address(), Rate: steady / 2}).succeeds()
		if wantCopy(t, source, out); i > 0 {
			wantAtMost(t, "sent", net.blockBytes(), smallUpdate)
		}
	}
}

// Half of the only block is new, and the relay cuts its patch short.
func TestAPatchResumesToTheSymbol(t *testing.T) {
	t.Parallel()
	const fresh = mib / 2
	data := noise(1, mib)
	source, out := version{"data": data}.source(t), version{"data": data[fresh:]}.old(t)
	r := update(t, out)
	net := newRelay(t, 0, r)
	net.silenceAfter(fresh * 3 / 4)
	s := send(t, source, sender.Options{To: net.address(), Rate: steady / 2})
	for n := 1; await[receiver.Progress](r, n).Received < fresh*2/3; {
		n++
	}
	s.interrupt()
	r.interrupt()
	wantBytes(t, filepath.Join(out, "tree/data"), data[fresh:])

	net = newRelay(t, 0, update(t, out))
	send(t, source, sender.Options{To: net.address(), Rate: steady / 2}).succeeds()
	wantCopy(t, source, out)
	wantAtMost(t, "sent", net.blockBytes(), fresh/2)
}
