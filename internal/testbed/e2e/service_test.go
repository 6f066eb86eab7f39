package e2e

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
	"downpour/receiver"
	"downpour/sender"
	"downpour/store"
)

func serve(t *testing.T, path string) (s *sending, address string) {
	t.Helper()
	s = send(t, path, sender.Options{Serve: loopback + ":0"})
	return s, await[sender.Started](s, 1).Addresses[0].String()
}

func TestPullersResumeAndSeeChanges(t *testing.T) {
	t.Parallel()
	const size = 6 * mib
	source, resumed, fresh := file(t, 1, size), t.TempDir(), t.TempDir()
	halfDone(t, source, resumed, size)
	s, address := serve(t, source)
	a, b := receive(t, receiver.Options{From: address, Out: resumed}), receive(t, receiver.Options{From: address, Out: fresh})
	if got := a.succeeds().Received; got > size*3/4 {
		t.Errorf("the resumed puller got %d bytes", got)
	}
	b.succeeds()
	wantCopy(t, source, resumed)
	wantCopy(t, source, fresh)

	write(t, source+".new", noise(2, 1000))
	must(t, os.Rename(source+".new", source))
	await[sender.Started](s, 2)
	receive(t, receiver.Options{From: address, Out: fresh, Overwrite: true}).succeeds()
	wantCopy(t, source, fresh)
	if got := s.interrupt().Receivers; len(got) != 3 {
		t.Errorf("the summary has %+v", got)
	}
}

func TestAnUnprovedAddressGetsLittle(t *testing.T) {
	t.Parallel()
	_, address := serve(t, file(t, 1, 4*mib))
	conn, err := net.Dial("udp4", address)
	must(t, err)
	defer conn.Close()
	ask := func(seq uint64, padding int) int {
		h := wire.Header{Kind: wire.KindRequest, Speaker: 1, Seq: seq}
		n, err := conn.Write(seal.NewSealer(nil, 1).Seal(append(h.Append(nil), make([]byte, padding)...), 0, seq))
		must(t, err)
		return n
	}
	sent, got, buf := 0, 0, make([]byte, 1<<16)
	for seq := uint64(0); got == 0 || seq < 10; seq += 2 {
		sent += ask(seq, 0) + ask(seq+1, wire.RequestSize)
		must(t, conn.SetReadDeadline(time.Now().Add(200*time.Millisecond)))
		for n, err := conn.Read(buf); err == nil; n, err = conn.Read(buf) {
			got += n
		}
	}
	if got > sent {
		t.Errorf("%d bytes were answered with %d", sent, got)
	}
}

func TestASubscriberTakesSeveralSendersAtOnce(t *testing.T) {
	t.Parallel()
	out := t.TempDir()
	r := subscribe(t, receiver.Options{Out: out})
	var sources []string
	var senders []*sending
	for i := range 4 {
		sources = append(sources, write(t, filepath.Join(t.TempDir(), fmt.Sprint("file", i)), noise(uint64(i), 2*mib)))
		senders = append(senders, send(t, sources[i], sender.Options{To: to(r)}))
	}
	for i, s := range senders {
		s.succeeds()
		wantCopy(t, sources[i], out)
	}

	send(t, sources[0], sender.Options{To: to(r)}).succeeds()
	must(t, os.Remove(filepath.Join(out, "file0")))
	send(t, sources[0], sender.Options{To: to(r)}).succeeds()
	wantCopy(t, sources[0], out)
	if same, restored := await[receiver.Finished](r, 5), await[receiver.Finished](r, 6); !same.Repeat || restored.Repeat {
		t.Errorf("Repeat is %v for the same files and %v for restored ones", same.Repeat, restored.Repeat)
	}
}

// It is not parallel, since it counts the process's goroutines and descriptors.
func TestASubscriberStaysFlat(t *testing.T) {
	out, source := t.TempDir(), t.TempDir()
	r := subscribe(t, receiver.Options{Out: out, Timeout: 3 * time.Second})
	usage := func() int {
		descriptors, _ := os.ReadDir("/proc/self/fd")
		return runtime.NumGoroutine() + len(descriptors)
	}
	net := newRelay(t, 0, r)
	send(t, file(t, 1, 10), sender.Options{To: net.address()}).succeeds()
	before := usage()
	for i := range 36 {
		path := write(t, filepath.Join(source, fmt.Sprint("file", i)), noise(uint64(i), 100_000))
		if i%3 > 0 {
			net.setFilter(nil)
			send(t, path, sender.Options{To: net.address()}).succeeds()
			continue
		}
		cut := net.cutAfter(10_000)
		s := send(t, path, sender.Options{To: net.address()})
		cut()
		s.interrupt()
	}
	await[receiver.Finished](r, 37)
	eventually(t, "goroutines and descriptors to fall back", func() bool { return usage() <= before })
	if kept, err := store.List(out, ""); err != nil || len(kept) == 0 || len(kept) > 8 {
		t.Errorf("%d of 12 abandoned transfers are kept (%v)", len(kept), err)
	}
}

func TestAWaitingTransferLeavesRoomForTheOneBeforeIt(t *testing.T) {
	t.Parallel()
	first, second, out := file(t, 1, 3*mib), file(t, 2, 10*mib), t.TempDir()
	r := subscribe(t, receiver.Options{Out: out, Memory: 16 * mib})
	net := newRelay(t, 0, r)
	cut := net.cutAfter(mib / 2)
	s := send(t, first, sender.Options{To: net.address(), Rate: steady})
	cut()
	send(t, second, sender.Options{To: to(r), OneWay: true, Rate: 2 * steady}).succeeds()
	net.setFilter(nil)
	s.succeeds()
}

func TestASuccessIsToldAfterAnOutage(t *testing.T) {
	t.Parallel()
	r := subscribe(t, receiver.Options{Out: t.TempDir()})
	net := newRelay(t, 0, r)
	net.setFilter(func(h wire.Header, packet []byte) []byte {
		if hasSymbol(h) {
			net.fanOut(packet)
			net.loss = 1
		}
		return packet
	})
	s := send(t, file(t, 1, 10), sender.Options{To: net.address()})
	awaitNotice(r, "before it heard so")
	net.setFilter(nil)
	net.with(func() { net.loss = 0 })
	s.succeeds()
}
