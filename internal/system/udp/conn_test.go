package udp

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

func TestBatchArrivesAsItsPackets(t *testing.T) {
	eachSocket(t, func(t *testing.T, o Options) {
		sender, receiver, to := pair(t, o)
		// Each fits the smallest default receive buffer.
		for _, shape := range []struct{ size, total int }{
			{1400, 1}, {1400, 1400}, {1400, 1401}, {1400, 46 * 1400}, {1400, 47*1400 + 3},
			{1, 130}, {100, 129 * 100}, {8972, 8 * 8972},
		} {
			buf := make([]byte, shape.total)
			_, _ = rand.NewChaCha8([32]byte{}).Read(buf)
			check(t, sender.WriteBatch(buf, shape.size, to))
			want := slices.Collect(slices.Chunk(buf, shape.size))
			same := func(d Datagram, p []byte) bool { return bytes.Equal(d.Data, p) }
			if got := readN(t, receiver, len(want)); !slices.EqualFunc(got, want, same) {
				t.Errorf("%+v arrived changed, as %d packets", shape, len(got))
			}
		}
	})
}

func TestReplyAndArrivalTime(t *testing.T) {
	eachSocket(t, func(t *testing.T, o Options) {
		sender, receiver, to := pair(t, o)
		before := time.Now()
		say(t, sender, "", to.Addr)
		d := expect(t, receiver, "")
		// The clocks' noise may put it a hair early.
		if d.At.Before(before.Add(-time.Second)) || d.At.After(time.Now()) || !strings.Contains(d.At.String(), " m=") || d.Merged {
			t.Errorf("sent at %v, read %+v", before, d)
		}
		if d.From.Interface != indexOf(t, loopbackName(t)) {
			t.Errorf("came from %+v", d.From)
		}
		check(t, receiver.Write([]byte("reply"), d.From))
		if from := expect(t, sender, "reply").From.Addr; from != to.Addr {
			t.Errorf("the reply came from %v", from)
		}
	})
}

// TestNoWakeIsLost plays ping-pong, which keeps both readers at the edge of
// waiting and of napping, and stops for good if either misses a packet.
func TestNoWakeIsLost(t *testing.T) {
	sender, receiver, to := pair(t, Options{})
	go func() {
		for {
			batch, _, err := receiver.Read()
			if err != nil || receiver.Write(batch[0].Data, batch[0].From) != nil {
				return
			}
		}
	}()
	for start := time.Now(); time.Since(start) < 300*time.Millisecond; {
		say(t, sender, "ping", to.Addr)
		expect(t, sender, "ping")
	}
}

func TestConcurrentWritesStayWhole(t *testing.T) {
	eachSocket(t, func(t *testing.T, o Options) {
		const writers, packets, size = 8, 12, 100
		sender, receiver, to := pair(t, o)
		var wg sync.WaitGroup
		for id := range byte(writers) {
			wg.Go(func() {
				buf := bytes.Repeat([]byte{id}, packets*size)
				if err := errors.Join(sender.Write(buf[:size], to), sender.WriteBatch(buf[size:], size, to)); err != nil {
					t.Error(err)
				}
			})
		}
		var counts [writers]int
		for _, d := range readN(t, receiver, writers*packets) {
			counts[d.Data[0]] += bytes.Count(d.Data, d.Data[:1])
		}
		wg.Wait()
		if slices.Min(counts[:]) != packets*size {
			t.Errorf("bytes by writer: %v", counts)
		}
	})
}

func TestCloseEndsEverything(t *testing.T) {
	eachSocket(t, func(t *testing.T, o Options) {
		_, c, to := pair(t, o)
		time.AfterFunc(10*time.Millisecond, func() { c.Close() })
		_, _, blocked := c.Read()
		c.Close()
		_, _, after := c.Read()
		for _, err := range []error{blocked, after, c.Write([]byte("x"), to), c.WriteBatch([]byte("xy"), 1, to)} {
			if !errors.Is(err, net.ErrClosed) || Passing(err) {
				t.Errorf("got %v", err)
			}
		}
	})
}

func TestNoAllocation(t *testing.T) {
	eachSocket(t, func(t *testing.T, o Options) {
		const packets, size = 40, 1000
		sender, receiver, to := pair(t, o)
		buf := make([]byte, packets*size)
		allocations := testing.AllocsPerRun(100, func() {
			check(t, sender.WriteBatch(buf[size:], size, to))
			check(t, sender.Write(buf[:size], to))
			for n := 0; n < packets; {
				batch, _, err := receiver.Read()
				check(t, err)
				n += len(batch)
				sender.Heard(group, batch[0].From, 1)
			}
		})
		if allocations != 0 {
			t.Errorf("%v allocations for each batch", allocations)
		}
	})
}

func TestMistakesGetOneClearLine(t *testing.T) {
	taken := listen(t, loopback, Options{}).LocalAddr()
	lo, elsewhere := loopbackName(t), at("192.0.2.1", 9)
	for want, try := range map[string]struct {
		open func(netip.AddrPort, Options) (*Conn, error)
		addr netip.AddrPort
		o    Options
	}{
		fmt.Sprint("port ", taken.Port(), " is taken"): {Listen, taken, Options{}},
		"not an address of this host":                  {Listen, elsewhere, Options{}},
		`no interface "nope0": this host has`:          {Listen, loopback, Options{Interface: "nope0"}},
		`no interface "192.0.2.1"`:                     {Listen, loopback, Options{Interface: "192.0.2.1"}},
		"source ::1 and the group":                     {Listen, group, Options{Interface: lo, Source: netip.IPv6Loopback()}},
		"TTL must be":                                  {Dial, taken, Options{TTL: 256}},
		"DSCP must be":                                 {Dial, taken, Options{DSCP: 64}},
		"needs a host":                                 {Dial, at("::", 9), Options{}},
		"port other than 0":                            {Dial, loopback, Options{}},
		"needs an interface":                           {Dial, at("fe80::1", 9), Options{}},
		"not on the loopback interface":                {Dial, elsewhere, Options{Interface: lo}},
		"both must be IPv4":                            {Dial, taken, Options{Bind: "::1"}},
		"cannot bind to the group":                     {Dial, taken, Options{Bind: DefaultGroup}},
		"written :9000":                                {Dial, taken, Options{Bind: "9000"}},
	} {
		if _, err := try.open(try.addr, try.o); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// BenchmarkStream keeps a window of packets in flight over loopback, so none is dropped.
func BenchmarkStream(b *testing.B) {
	const size, packets = 1472, 88
	for name, o := range map[string]Options{"offload": {}, "batch": {NoOffload: true}, "plain": {portable: true}} {
		b.Run(name, func(b *testing.B) {
			sender, receiver, to := pair(b, o)
			window := make(chan struct{}, max(1, receiver.ReceiveBuffer()/(2*size*packets)))
			go func() {
				for n := 0; ; {
					batch, _, err := receiver.Read()
					if err != nil {
						return
					}
					for n += len(batch); n >= packets; n -= packets {
						<-window
					}
				}
			}()
			buf := make([]byte, size*packets)
			b.SetBytes(int64(len(buf)))
			b.ReportAllocs()
			for b.Loop() {
				window <- struct{}{}
				check(b, sender.WriteBatch(buf, size, to))
			}
		})
	}
}

func TestRefusedMarkIsOnlyAWarning(t *testing.T) {
	// An IPv4 socket refuses the IPv6 option, as every socket does on Windows.
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(loopback))
	check(t, err)
	defer conn.Close()
	var warning error
	c := &Conn{local: at("::", 9), warn: func(err error) { warning = err }}
	check(t, c.setIPOptions(conn, Options{DSCP: 10}))
	if warning == nil || !strings.Contains(warning.Error(), "IPv6 packets go without the DSCP mark") {
		t.Errorf("the warning is %v", warning)
	}
}
