package udp

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"downpour/internal/testbed/netns"
)

// useNames answers lookups from a table. It is for a test in a namespace, which has a process to itself.
func useNames(names map[string]string) {
	lookupName = func(_ context.Context, _, host string) (ips []netip.Addr, _ error) {
		for ip := range strings.FieldsSeq(names[host]) {
			ips = append(ips, netip.MustParseAddr(ip))
		}
		return ips, nil
	}
}

func TestNameGetsTheAddressesThatWork(t *testing.T) {
	if t.Parallel(); !netns.Enter(t) {
		return
	}
	netns.RequireIPv6(t)
	netns.Cable(t, "only6", "far1", "fd88::1/64")
	useNames(map[string]string{
		"both": "fd77::2 10.77.0.2", "no4": "192.0.2.7 fd77::2", "second": "192.0.2.7 10.77.0.2", "none": "2001:db8::7 192.0.2.7",
		"wide": "10.77.0.2 fd77::2 fd88::2", "me": "192.0.2.7 fd88::1 10.77.0.1", "me6": "192.0.2.7 fd77::1",
		"local": "::1 127.0.0.1", "group": "ff15::1 239.1.1.1",
	})
	for _, c := range []struct {
		name string
		o    Options
		want string
	}{
		{"both", Options{}, "[10.77.0.2:7777 [fd77::2]:7777]"},
		{"no4", Options{}, "[[fd77::2]:7777]"},
		{"second", Options{}, "[10.77.0.2:7777]"},
		{"none", Options{}, "[192.0.2.7:7777 [2001:db8::7]:7777]"},
		{"none", Options{Bind: netns.Addr6}, "[[2001:db8::7]:7777]"},
		{"both", Options{Bind: ":9"}, "[10.77.0.2:7777 [fd77::2]:7777]"},
		{"both", Options{Bind: "me6"}, "[[fd77::2]:7777]"},
		{"both", Options{Interface: netns.Addr6}, "[[fd77::2]:7777]"},
		{"wide", Options{Interface: "only6"}, "[[fd88::2]:7777]"},
		{"local", Options{Interface: "only6"}, "[127.0.0.1:7777 [::1]:7777]"},
		{"group", Options{}, "[239.1.1.1:7777]"},
		{"group", Options{Interface: "only6"}, "[[ff15::1]:7777]"},
	} {
		if got, err := Resolve(c.name, c.o); err != nil || fmt.Sprint(got) != c.want {
			t.Errorf("to %s with %+v: %v, %v; want %s", c.name, c.o, got, err, c.want)
		}
	}
	for _, c := range []struct {
		name string
		o    Options
		want string
	}{
		{"me", Options{}, netns.Addr},
		{"me6", Options{}, netns.Addr6},
		{"me", Options{Interface: "only6"}, "fd88::1"},
		{"local", Options{Interface: "::1"}, "::1"},
		{"group", Options{Source: netip.MustParseAddr(farAddr6)}, "ff15::1"},
	} {
		if got, err := ResolveLocal(c.name, c.o); err != nil || got.Addr().String() != c.want {
			t.Errorf("at %s with %+v: %v, %v; want %s", c.name, c.o, got, err, c.want)
		}
	}
	if got := dial(t, at(farAddr6, 9), Options{Bind: "me"}).LocalAddr().Addr(); got.String() != "fd88::1" {
		t.Errorf("bound to %v", got)
	}
}

func TestHostIsFoundAtItsOtherAddress(t *testing.T) {
	isolated(t, func(t *testing.T, o Options) {
		netns.RequireIPv6(t)
		first, second := at(farAddr, 9), at(farAddr6, 9)
		far := listenOn(t, farHost(t), netns.FarEnd, second)
		o.Fallbacks = map[netip.AddrPort][]netip.AddrPort{first: {second}}
		sender, to := dial(t, first, o), Peer{Addr: first}
		if got := sender.HeaderSize(to); got != HeaderSize(second.Addr()) {
			t.Errorf("headers of %d bytes", got)
		}
		asker := make(chan netip.AddrPort, 1)
		go func() {
			if _, from, err := far.ReadFromUDPAddrPort(make([]byte, 1)); err == nil {
				asker <- from
			}
		}()
		eventually(t, "the second address is tried", func() bool {
			_ = sender.Write([]byte("?"), to) // the first address refuses it
			return len(asker) > 0
		})
		far.say(t, "here", <-asker)
		sender.Heard(first, expect(t, sender, "here").From, 1)
		check(t, sender.WriteBatch([]byte("!"), 1, to))
		for got := []byte("?"); got[0] != '!'; {
			_, err := far.Read(got)
			check(t, err)
		}
	})
}
