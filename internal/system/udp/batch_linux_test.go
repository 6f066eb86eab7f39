package udp

import (
	"errors"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"downpour/internal/testbed/netns"
)

func batchOf(c *Conn) *batchSocket { return c.socket.(*batchSocket) }

func TestOffloadMergesUnlessSwitchedOff(t *testing.T) {
	for _, off := range []bool{false, true} {
		sender, receiver, to := pair(t, Options{NoOffload: off})
		if !off && !sender.Setup().GSO {
			t.Skip("the kernel has no GSO")
		}
		check(t, sender.WriteBatch(make([]byte, 3000), 1000, to))
		if got := readN(t, receiver, 3); got[0].Merged || got[1].Merged == off || got[2].Merged == off {
			t.Errorf("NoOffload %v: merged %v, %v, %v", off, got[0].Merged, got[1].Merged, got[2].Merged)
		}
	}
}

func TestFallsBackWhenGSOFails(t *testing.T) {
	sender, receiver, to := pair(t, Options{})
	// GSO is refused without checksums, as it is on a card that cannot compute them.
	check(t, unix.SetsockoptInt(batchOf(sender).fd, unix.SOL_SOCKET, unix.SO_NO_CHECK, 1))
	check(t, sender.WriteBatch(make([]byte, 70*100), 100, to))
	if got := readN(t, receiver, 70); len(got) != 70 || sender.Setup().GSO {
		t.Errorf("%d packets came, and GSO is %v", len(got), sender.Setup().GSO)
	}
}

func TestKernelStampsArrival(t *testing.T) {
	sender, receiver, to := pair(t, Options{})
	eventually(t, "a packet is dated before its read", func() bool { // the kernel starts stamping a little late
		say(t, sender, "x", to.Addr)
		time.Sleep(5 * time.Millisecond)
		read := time.Now()
		return read.Sub(expect(t, receiver, "x").At) >= 4*time.Millisecond
	})
}

func TestDropsAreCounted(t *testing.T) {
	sender, receiver, to := pair(t, Options{NoOffload: true})
	check(t, unix.SetsockoptInt(batchOf(receiver).fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 8<<10))
	sent, read, dropped := 200, 0, 0
	check(t, sender.WriteBatch(make([]byte, sent*1000), 1000, to))
	for read+dropped < sent {
		batch, d, err := receiver.Read()
		check(t, err)
		read, dropped = read+len(batch), dropped+d
		if read+dropped < sent {
			say(t, sender, "the count comes with the next packet", to.Addr)
			sent++
		}
	}
	if dropped == 0 || read+dropped != sent {
		t.Errorf("sent %d, read %d, dropped %d", sent, read, dropped)
	}
}

func TestClosedPortIsPassing(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	closed := Peer{Addr: at("127.0.0.1", 9)}
	sender, receiver, to := pair(t, Options{})
	done := make(chan error)
	go func() {
		_, _, err := sender.Read()
		done <- err
	}()
	for range 50 {
		check(t, sender.WriteBatch(make([]byte, 200*1000), 1000, closed))
		say(t, sender, "another peer is not affected", to.Addr)
		expect(t, receiver, "another peer is not affected")
	}
	buf := make([]byte, 1000)
	if n := testing.AllocsPerRun(100, func() { _ = sender.Write(buf, closed) }); n != 0 {
		t.Errorf("%v allocations for each packet that bounces", n)
	}
	eventually(t, "Write names the cause", func() bool {
		err := sender.Write([]byte("x"), closed)
		return Passing(err) && strings.Contains(err.Error(), "nothing listens")
	})
	say(t, receiver, "x", at("127.0.0.1", sender.LocalAddr().Port()))
	check(t, <-done)
}

func TestSlowCardPushesBackWithoutLoss(t *testing.T) {
	t.Parallel()
	// The first queue fills before the socket does, and the second never.
	for name, limit := range map[string]string{"short queue": "30k", "long queue": "10m"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if !netns.Enter(t) {
				return
			}
			const packets, size = 2000, 1400
			farHost(t)
			netns.Run(t, "tc qdisc add dev eth0 root tbf rate 100mbit burst 10k limit "+limit)
			sender := dial(t, group, Options{NoOffload: true})
			for n := 0; n < packets; {
				// A host that is stalled for long enough may look like a stalled link.
				if err := sender.WriteBatch(make([]byte, size), size, Peer{Addr: group}); !Passing(err) {
					check(t, err)
					n++
				}
			}
			eventually(t, "every packet leaves", func() bool { return bytesSent(t, "eth0") >= packets*(size+42) })
		})
	}
}

func TestCloseEndsABlockedWrite(t *testing.T) {
	if t.Parallel(); !netns.Enter(t) {
		return
	}
	netns.Run(t, "tc qdisc add dev eth0 root tbf rate 8kbit burst 2k limit 100m")
	sender := dial(t, group, Options{})
	time.AfterFunc(100*time.Millisecond, func() { sender.Close() })
	if err := sender.WriteBatch(make([]byte, 8<<20), 1400, Peer{Addr: group}); !errors.Is(err, net.ErrClosed) {
		t.Errorf("got %v", err)
	}
}

func TestCloseLeavesNoDescriptor(t *testing.T) {
	if t.Parallel(); !netns.Enter(t) {
		return
	}
	before := openDescriptors(t)
	for range 10 {
		listen(t, group, Options{}).Close()
		dial(t, group, Options{}).Close()
	}
	eventually(t, "all are closed", func() bool { return openDescriptors(t) <= before })
}

// A pacedStream plays packets of 1,500 bytes to a readPacer.
type pacedStream struct {
	readPacer
	now time.Time
	// What the last call of play came to: the reads, the packets that waited for a nap to end, and the most bytes in one read.
	reads, delayed, most int
}

func (s *pacedStream) play(packets int, gap time.Duration) {
	const size = 1500
	s.reads, s.delayed, s.most = 0, 0, 0
	for start, next := s.now, 0; next < packets; s.reads++ {
		nap := max(0, s.nap(s.now))
		s.now = s.now.Add(nap)
		if due := start.Add(time.Duration(next) * gap); s.now.Before(due) {
			if s.observe(s.now, 0, 0, true); s.busy() {
				continue
			}
			s.now, nap = due, 0
		}
		n := int(s.now.Sub(start)/gap) + 1 - next
		if nap > 0 {
			s.delayed += n
		}
		s.observe(s.now, n, n*size, true)
		next, s.most = next+n, max(s.most, n*size)
	}
}

func TestReadPacer(t *testing.T) {
	const packets, us = 10_000, time.Microsecond
	stream := func(buffer int) *pacedStream { return &pacedStream{readPacer: newReadPacer(buffer), now: time.Now()} }
	s := stream(WantedReceiveBuffer)
	if s.play(packets, 20*us); s.reads > packets/50 {
		t.Errorf("a busy socket was read %d times", s.reads)
	}
	if s.play(10*packets, 2*us); s.reads < 10*packets*1500/(2*napBytes) {
		t.Errorf("a flood was left to pile up, and read only %d times", s.reads)
	}
	if s.play(packets, 2*maxNap); s.delayed > 3 {
		t.Errorf("%d of a quiet socket's packets waited", s.delayed)
	}
	s.relax(true)
	s.play(packets, time.Millisecond)
	relaxed := s.period
	if s.relax(false); relaxed != relaxedNap || s.period != maxNap {
		t.Errorf("a slow stream is read every %v when relaxed, and then every %v", relaxed, s.period)
	}

	const small = 208 << 10
	s = stream(small)
	if s.play(packets, 300*us); s.reads > packets/10 || s.cramped {
		t.Errorf("a slow stream in a small buffer was read %d times, and cramped is %v", s.reads, s.cramped)
	}
	s.play(3, 2*maxNap)
	if s.play(packets, 2*us); s.most > small/2 || !s.cramped {
		t.Errorf("after a pause, %d bytes of a burst gathered in a small buffer, and cramped is %v", s.most, s.cramped)
	}
}

func TestStampsSurviveAStepOfTheWallClock(t *testing.T) {
	const age = 300 * time.Microsecond
	var c timestampClock
	now := time.Now()
	var ages []time.Duration
	for _, step := range []time.Duration{0, 0, time.Second, 0, -time.Hour, 0} {
		now = now.Add(time.Second)
		c.advance(now, time.Second+step)
		ages = append(ages, now.Sub(c.convert(now.Add(-age-step).UnixNano())))
		c.drained()
	}
	if want := []time.Duration{age, age, 0, age, 0, age}; !slices.Equal(ages, want) {
		t.Errorf("ages %v, want %v", ages, want)
	}
	if got := c.convert(0); !got.Equal(now) {
		t.Errorf("with no timestamp: %v", got)
	}
}

func FuzzParseControl(f *testing.F) {
	var c controlBuffer
	n := putPath(&c, path{to: group, ifindex: 3})
	f.Add(c.bytes[:putControl(&c, n, unix.IPPROTO_UDP, unix.UDP_GRO, int32(1400))])
	f.Fuzz(func(t *testing.T, b []byte) {
		var aligned controlBuffer
		if info := parseControl(aligned.bytes[:copy(aligned.bytes[:], b)]); info.local.IsValid() && !info.dst.IsValid() {
			t.Errorf("%+v", info)
		}
	})
}
