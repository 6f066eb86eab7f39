package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
	"downpour/receiver"
	"downpour/sender"
)

// halfDone leaves out with about half of source, and both sides stopped.
func halfDone(t *testing.T, source, out string, size int) (kept int64) {
	t.Helper()
	r := receive(t, receiver.Options{Out: out})
	net := newRelay(t, 0, r)
	net.cutAfter(size / 2)
	s := send(t, source, sender.Options{To: net.address(), Rate: steady})
	awaitDone(r, int64(size/2*9/10))
	s.interrupt()
	return r.interrupt().Done
}

func awaitDone(r *receiving, bytes int64) {
	r.t.Helper()
	for n, done := 1, int64(-1); done < bytes; n++ {
		done = await[receiver.Progress](r, n).Done
	}
}

func finish(t *testing.T, source, out string, o sender.Options) (r *receiving, blockBytes int) {
	t.Helper()
	r = receive(t, receiver.Options{Out: out})
	net := newRelay(t, 0, r)
	o.To, o.Rate = net.address(), steady
	send(t, source, o).succeeds()
	r.succeeds()
	wantCopy(t, source, out)
	if exists(filepath.Join(out, ".downpour")) {
		t.Error("resume state was left behind")
	}
	return r, net.blockBytes()
}

func TestBothSidesRestart(t *testing.T) {
	t.Parallel()
	const size = 9 * mib
	source, out := file(t, 1, size), t.TempDir()
	kept := halfDone(t, source, out, size)
	r, sent := finish(t, source, out, sender.Options{})
	if missing := size - int(kept); sent > missing+mib/4 {
		t.Errorf("%d bytes were missing, and %d were sent", missing, sent)
	}
	if started := await[receiver.Started](r, 1); started.Kept < kept*9/10 {
		t.Errorf("the resumed transfer started at %d, want %d", started.Kept, kept)
	}
}

func TestSymbolsOfUndecodedBlocksAreKept(t *testing.T) {
	t.Parallel()
	const size = 6 * mib
	source, out := file(t, 1, size), t.TempDir()
	r := receive(t, receiver.Options{Out: out})
	send(t, source, oneWay(newRelay(t, 0.4, r))).succeeds() // so no block decodes
	awaitDone(r, size/2)
	kept := r.interrupt().Done
	if _, sent := finish(t, source, out, sender.Options{}); sent > size-int(kept)+mib/4 {
		t.Errorf("%d of %d bytes were kept as symbols, and %d were sent", kept, size, sent)
	}
}

func TestARestartedReceiverIsTheSameReceiver(t *testing.T) {
	t.Parallel()
	source, out := file(t, 1, 4*mib), t.TempDir()
	r := receive(t, receiver.Options{Out: out})
	net := newRelay(t, 0, r)
	cut := net.cutAfter(2 * mib)
	s := send(t, source, sender.Options{To: net.address(), Rate: steady})
	cut()
	r.interrupt()
	net.connect(receive(t, receiver.Options{Out: out}))
	net.setFilter(nil)
	if got := s.succeeds().Receivers; len(got) != 1 {
		t.Errorf("the sender counts %+v", got)
	}
	wantCopy(t, source, out)
}

func TestARestartWithAnotherMTUKeepsTheFinishedBlocks(t *testing.T) {
	t.Parallel()
	const size = 9 * mib
	source, out := file(t, 1, size), t.TempDir()
	halfDone(t, source, out, size)
	if _, sent := finish(t, source, out, sender.Options{MTU: 1480}); sent > 7*mib {
		t.Errorf("%d bytes were sent", sent)
	}
}

func TestASourceThatChangedBetweenTries(t *testing.T) {
	t.Parallel()
	const size = 9 * mib
	for name, change := range map[string]func(*testing.T, string){
		"size and mtime kept": func(t *testing.T, path string) { rewrite(t, path, func(data []byte) { data[0]++; data[size-1]++ }) },
		"appended to": func(t *testing.T, path string) {
			data, err := os.ReadFile(path)
			must(t, err)
			write(t, path, append(data, "more"...))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			source, out := file(t, 1, size), t.TempDir()
			halfDone(t, source, out, size)
			change(t, source)
			if _, sent := finish(t, source, out, sender.Options{}); sent > 7*mib {
				t.Errorf("%d bytes were sent", sent)
			}
		})
	}
}

// The receiver stays up. It has the first block of one version, and gets the last
// block of another, whose first page it has not seen yet.
func TestTwoRunsAreNeverMixed(t *testing.T) {
	t.Parallel()
	const size = (index.RecordsPerPage + 1) * mib // two pages of records
	data := make([]byte, size)
	copy(data, noise(1, mib))
	copy(data[size-mib:], noise(2, mib))
	source, out := write(t, filepath.Join(t.TempDir(), "data"), data), t.TempDir()
	r := receive(t, receiver.Options{Out: out})
	net := newRelay(t, 0, r)
	withoutPage := func(number byte) {
		net.setFilter(func(h wire.Header, packet []byte) []byte {
			block, ok := symbolIn(h, packet)
			if h.Kind == wire.KindPage && packet[wire.HeaderSize+3] == number || ok && block.Number/index.RecordsPerPage+1 == uint32(number) {
				return nil
			}
			return packet
		})
	}
	withoutPage(2)
	first := send(t, source, sender.Options{To: net.address(), Rate: steady})
	awaitDone(r, size-mib)
	first.interrupt()
	rewrite(t, source, func(data []byte) { data[0]++; data[size-1]++ })

	withoutPage(1)
	second := send(t, source, sender.Options{To: net.address(), Rate: steady})
	awaitDone(r, size)
	await[receiver.Progress](r, len(eventsOf[receiver.Progress](r))+8) // past a checkpoint
	if exists(filepath.Join(out, "data")) {
		t.Fatal("a file was published that neither run sent")
	}
	net.setFilter(nil)
	second.succeeds()
	r.succeeds()
	wantCopy(t, source, out)
}

func TestAnUnfinishedTransferIsPreferred(t *testing.T) {
	t.Parallel()
	const size = 4 * mib
	source, out := file(t, 1, size), t.TempDir()
	halfDone(t, source, out, size)
	net := newRelay(t, 0)
	other := send(t, write(t, filepath.Join(t.TempDir(), "other"), []byte("x")), sender.Options{To: net.address()})
	wanted := send(t, source, sender.Options{To: net.address()})
	await[sender.Started](other, 1)
	await[sender.Started](wanted, 1)
	r := receive(t, receiver.Options{Out: out})
	net.connect(r)
	if got := r.succeeds(); got.Name != "data" || exists(filepath.Join(out, "other")) {
		t.Errorf("it took %q", got.Name)
	}
}

func TestAReceiverThatRestartsBeforeTheStartCountsOnce(t *testing.T) {
	t.Parallel()
	out := t.TempDir()
	r := receive(t, receiver.Options{Out: out})
	net := newRelay(t, 0, r)
	s := send(t, file(t, 1, 1000), sender.Options{To: net.address(), Expect: 2})
	await[sender.Receiver](s, 1)
	r.interrupt()
	net.connect(receive(t, receiver.Options{Out: out}), receive(t, receiver.Options{Out: t.TempDir()}))
	if got := s.succeeds().Receivers; len(got) != 2 {
		t.Errorf("the sender counts %+v", got)
	}
}
