package udp

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"downpour/internal/testbed/netns"
)

const (
	countedSize = 1000
	testBuffer  = 64 << 10 // which holds about 56 packets of that size
)

var withLanes = Options{CounterAt: 2, receiveBuffer: testBuffer}

// A countedStream sends packets that have a counter, and checks what a Conn makes of them.
type countedStream struct {
	*testing.T
	sender, receiver *Conn
	to               netip.AddrPort
	sent             uint16
}

// send sends n packets in one write.
func (s *countedStream) send(n int) {
	buf := make([]byte, n*countedSize)
	for i := range n {
		binary.BigEndian.PutUint16(buf[i*countedSize+withLanes.CounterAt:], s.sent)
		s.sent++
	}
	check(s, s.sender.WriteBatch(buf, countedSize, Peer{Addr: s.to}))
}

// exchange sends some writes of a size, and only then reads. It returns how many packets
// were dropped, and fails unless all others come once and in order.
func (s *countedStream) exchange(writes, size int) (dropped int) {
	first := s.sent
	for range writes {
		s.send(size)
	}
	for next, read := first, 0; read+dropped < int(s.sent-first); {
		batch, d, err := s.receiver.Read()
		check(s, err)
		for _, p := range batch {
			counter := binary.BigEndian.Uint16(p.Data[withLanes.CounterAt:])
			if counter < next {
				s.Fatalf("packet %d came after %d", counter, next-1)
			}
			next = counter + 1
		}
		if read, dropped = read+len(batch), dropped+d; read+dropped > int(s.sent-first) {
			s.Fatalf("sent %d, read %d, dropped %d", s.sent-first, read, dropped)
		} else if read+dropped < int(s.sent-first) && s.drained() {
			s.send(1) // the count comes with a later packet
		}
	}
	return dropped
}

func (s *countedStream) drained() bool {
	for _, l := range batchOf(s.receiver).in.lanes {
		if queued, _ := unix.IoctlGetInt(l.fd, unix.SIOCINQ); queued > 0 || l.next < l.count {
			return false
		}
	}
	return true
}

// widened returns a stream whose receiver has opened its lanes, after a burst that was too much for one.
func widened(t *testing.T, addr netip.AddrPort, o Options) *countedStream {
	s := &countedStream{T: t, receiver: listen(t, addr, o), to: addr}
	if addr.Addr().IsUnspecified() {
		s.to = at("127.0.0.1", addr.Port())
	}
	s.sender = dial(t, s.to, Options{Interface: o.Interface, NoOffload: !o.NoOffload})
	eventually(t, "the kernel stamps packets", func() bool {
		say(t, s.sender, "x", s.to)
		time.Sleep(2 * time.Millisecond)
		read := time.Now()
		return expect(t, s.receiver, "x").At.Before(read)
	})
	if len(batchOf(s.receiver).in.lanes) != 1 {
		t.Fatal("a slow stream has opened lanes")
	}
	if s.exchange(200, 1) == 0 {
		t.Fatal("one buffer held the whole burst")
	}
	return s
}

func TestLanesMakeUpForASmallBuffer(t *testing.T) {
	if t.Parallel(); !netns.Enter(t) {
		return
	}
	stayOnOneCPU(t)
	before := openDescriptors(t)
	for _, addr := range []netip.AddrPort{group, group6, at("127.0.0.1", 7777), at("::", 7777)} {
		for _, merges := range []bool{true, false} {
			o := withLanes
			if o.NoOffload = !merges; addr.Addr().IsMulticast() {
				o.Interface = "eth0"
			}
			s := widened(t, addr, o)
			// The packets of a write have one timestamp if the sender uses offload.
			if dropped := s.exchange(160, 1) + s.exchange(2, 40) + s.exchange(7, 1); dropped > 0 {
				t.Errorf("%v: %d packets were dropped", addr, dropped)
			}
			if s.exchange(600, 1) == 0 {
				t.Errorf("%v: an overflow was not counted", addr)
			}
			say(t, s.sender, "x", s.to)
			expect(t, s.receiver, "x") // too short for a counter
			s.sender.Close()
			s.receiver.Close()
		}
	}
	eventually(t, "all are closed", func() bool { return openDescriptors(t) <= before })
}

func TestLanesChangeNothingElse(t *testing.T) {
	if t.Parallel(); !netns.Enter(t) {
		return
	}
	stayOnOneCPU(t)
	unicast := at("127.0.0.1", 7000)
	widened(t, unicast, withLanes)
	if _, err := Listen(unicast, withLanes); !errors.Is(err, ErrPortTaken) {
		t.Errorf("a second receiver on the port got %v", err)
	}

	o := withLanes
	o.Interface, o.Source = "eth0", netip.MustParseAddr("10.77.0.1")
	s := widened(t, group, o)
	s.to = at("10.77.0.1", group.Port())
	if dropped := s.exchange(40, 1) + s.exchange(40, 1); dropped > 0 {
		t.Errorf("%d packets were dropped of unicast to the group's port", dropped)
	}

	anySource := listen(t, group, Options{Interface: "eth0", GroupOnly: true})
	const forTheSecondLane = "..\x00\x10"
	listenOn(t, farHost(t), netns.FarEnd, group).say(t, forTheSecondLane, group)
	expect(t, anySource, forTheSecondLane)
	say(t, s.sender, "only the one sender is heard", group)
	expect(t, s.receiver, "only the one sender is heard")
}

func TestABroadcastComesOnlyOnce(t *testing.T) {
	if t.Parallel(); !netns.Enter(t) {
		return
	}
	stayOnOneCPU(t)
	s := &countedStream{T: t, receiver: listen(t, at("::", 7000), withLanes), to: at("10.77.0.255", 7000)}
	s.sender = dial(t, s.to, Options{Interface: "eth0", NoOffload: true})
	if s.exchange(200, 1) == 0 {
		t.Fatal("one buffer held the whole burst")
	}
	s.exchange(20, 1)
}

// stayOnOneCPU keeps the kernel from reordering what this goroutine sends to its own host.
func stayOnOneCPU(t *testing.T) {
	runtime.LockOSThread() // the thread ends with the test
	var allowed, one unix.CPUSet
	check(t, unix.SchedGetaffinity(0, &allowed))
	for cpu := 0; one.Count() == 0; cpu++ {
		if allowed.IsSet(cpu) {
			one.Set(cpu)
		}
	}
	check(t, unix.SchedSetaffinity(0, &one))
}
