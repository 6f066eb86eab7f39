package udp

import (
	"bytes"
	"net"
	"net/netip"
	"testing"
	"time"
)

// patience is how long a test waits for what must happen. It only ever runs out in a failure.
const patience = 30 * time.Second

var (
	group    = netip.MustParseAddrPort(DefaultGroup)
	group6   = netip.MustParseAddrPort("[ff15::7777]:7777")
	loopback = netip.MustParseAddrPort("127.0.0.1:0")
)

// eachSocket runs f with every kind of socket.
func eachSocket(t *testing.T, f func(*testing.T, Options)) {
	for name, o := range map[string]Options{"offload": {}, "batch": {NoOffload: true}, "plain": {portable: true}} {
		t.Run(name, func(t *testing.T) { f(t, o) })
	}
}

func opened(tb testing.TB, c *Conn, err error) *Conn {
	tb.Helper()
	check(tb, err)
	if _, isTest := tb.(*testing.T); isTest {
		timer := time.AfterFunc(patience, func() { c.Close() })
		tb.Cleanup(func() { timer.Stop() })
	}
	tb.Cleanup(func() { c.Close() })
	return c
}

func listen(tb testing.TB, addr netip.AddrPort, o Options) *Conn {
	tb.Helper()
	c, err := Listen(addr, o)
	return opened(tb, c, err)
}

func dial(tb testing.TB, addr netip.AddrPort, o Options) *Conn {
	tb.Helper()
	c, err := Dial(addr, o)
	return opened(tb, c, err)
}

// pair returns a sender and a receiver on loopback.
func pair(tb testing.TB, o Options) (sender, receiver *Conn, to Peer) {
	tb.Helper()
	receiver = listen(tb, loopback, o)
	return dial(tb, receiver.LocalAddr(), o), receiver, Peer{Addr: receiver.LocalAddr()}
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// readN returns copies of the next n datagrams, or of more if they came in one batch.
func readN(t *testing.T, c *Conn, n int) (got []Datagram) {
	t.Helper()
	for len(got) < n {
		batch, _, err := c.Read()
		if err != nil {
			t.Fatalf("after %d of %d datagrams: %v", len(got), n, err)
		}
		for _, d := range batch {
			d.Data = bytes.Clone(d.Data)
			got = append(got, d)
		}
	}
	return got
}

// expect fails unless the next datagram, and only it, is text.
func expect(t *testing.T, c *Conn, text string) Datagram {
	t.Helper()
	got := readN(t, c, 1)
	if len(got) != 1 || string(got[0].Data) != text {
		t.Fatalf("read %q first of %d, want %q alone", got[0].Data, len(got), text)
	}
	return got[0]
}

func say(t *testing.T, c *Conn, text string, to netip.AddrPort) {
	t.Helper()
	check(t, c.Write([]byte(text), Peer{Addr: to}))
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Since(start) > patience {
			t.Fatalf("never happened: %s", what)
		}
	}
}

func at(addr string, port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr(addr), port)
}

func loopbackName(t *testing.T) string {
	t.Helper()
	all, err := scanLinks()
	check(t, err)
	return all.loopback().name
}

func indexOf(t *testing.T, name string) int {
	t.Helper()
	ifi, err := net.InterfaceByName(name)
	check(t, err)
	return ifi.Index
}
