package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"downpour/internal/testbed/netns"
)

const farAddr, farAddr6 = "10.77.0.2", "fd77::2"

// isolated runs f in a namespace for each kind of socket that differs in more than speed.
func isolated(t *testing.T, f func(*testing.T, Options)) {
	t.Parallel()
	for name, o := range map[string]Options{"batch": {}, "plain": {portable: true}} {
		t.Run(name, func(t *testing.T) {
			if t.Parallel(); netns.Enter(t) {
				f(t, o)
			}
		})
	}
}

func farHost(t *testing.T) *netns.Host {
	host := netns.NewHost(t)
	host.Plug(t, netns.FarEnd, farAddr+"/24", farAddr6+"/64")
	return host
}

// A farSocket is an ordinary socket on another host.
type farSocket struct{ *net.UDPConn }

func listenOn(t *testing.T, host *netns.Host, device string, addr netip.AddrPort) (s farSocket) {
	host.Do(t, func() {
		ifi, err := net.InterfaceByName(device)
		check(t, err)
		if local := net.UDPAddrFromAddrPort(addr); addr.Addr().IsMulticast() {
			s.UDPConn, err = net.ListenMulticastUDP("udp", ifi, local)
		} else {
			s.UDPConn, err = net.ListenUDP("udp", local)
		}
		check(t, err)
	})
	t.Cleanup(func() { s.Close() })
	check(t, s.SetDeadline(time.Now().Add(patience)))
	return s
}

func (s farSocket) expect(t *testing.T, texts ...string) (from netip.AddrPort) {
	t.Helper()
	buf := make([]byte, maxDatagram)
	for _, want := range texts {
		n, addr, err := s.ReadFromUDPAddrPort(buf)
		if from = addr; err != nil || string(buf[:n]) != want {
			t.Fatalf("read %q, %v; want %q", buf[:n], err, want)
		}
	}
	return from
}

func (s farSocket) say(t *testing.T, text string, to netip.AddrPort) {
	t.Helper()
	_, err := s.WriteToUDPAddrPort([]byte(text), to)
	check(t, err)
}

func bytesSent(t *testing.T, device string) int {
	n, err := strconv.Atoi(regexp.MustCompile(`"tx":\{"bytes":(\d+)`).FindStringSubmatch(netns.Run(t, "ip -j -s link show "+device))[1])
	check(t, err)
	return n
}

func expectInterfaces(t *testing.T, c *Conn, want ...string) {
	t.Helper()
	eventually(t, fmt.Sprint("interfaces ", c.Interfaces(), " become ", want), func() bool { return slices.Equal(c.Interfaces(), want) })
}

func TestGroupIsSharedAndOthersStayOut(t *testing.T) {
	isolated(t, func(t *testing.T, o Options) {
		for _, g := range []netip.AddrPort{group, group6} {
			if g == group6 {
				netns.RequireIPv6(t)
			}
			other := netip.AddrPortFrom(g.Addr().Next(), g.Port())
			first, second, stranger := listen(t, g, o), listen(t, g, o), listen(t, other, o)
			sender := dial(t, g, o)
			say(t, dial(t, other, o), "other", other)
			expect(t, stranger, "other")
			check(t, sender.WriteBatch([]byte("aabbc"), 2, Peer{Addr: g}))
			for _, receiver := range []*Conn{first, second} {
				got := readN(t, receiver, 3)
				from := got[0].From
				if len(got) != 3 || string(got[0].Data) != "aa" || string(got[2].Data) != "c" || from.Local.IsValid() {
					t.Fatalf("%v: read %+v", g, got)
				}
				check(t, receiver.Write([]byte("report"), from))
				if got := expect(t, sender, "report").From.Interface; got != indexOf(t, "eth0") {
					t.Errorf("%v: the report came by interface %d", g, got)
				}
			}
		}
	})
}

func TestGroupPortTakesUnicast(t *testing.T) {
	isolated(t, func(t *testing.T, o Options) {
		netns.RequireIPv6(t)
		receiver := listen(t, group, o)
		o.GroupOnly = true
		onlooker := listen(t, group, o)
		for _, addr := range []string{"127.0.0.1", "::1", netns.Addr} {
			to := at(addr, group.Port())
			say(t, dial(t, to, o), addr, to)
			expect(t, receiver, addr)
		}
		say(t, dial(t, group, o), "group", group)
		expect(t, onlooker, "group")
		if _, err := Listen(netip.AddrPortFrom(netip.Addr{}, group.Port()), o); !errors.Is(err, unix.EADDRINUSE) {
			t.Errorf("a unicast receiver on the group's port: %v", err)
		}
	})
}

func TestLoopbackTouchesNothingElse(t *testing.T) {
	isolated(t, func(t *testing.T, o Options) {
		far := listenOn(t, farHost(t), netns.FarEnd, group)
		open := listen(t, at("239.255.77.77", 9), o) // brings the group to eth0
		o.Interface = "lo"
		receiver, sender := listen(t, group, o), dial(t, group, o)
		expectInterfaces(t, receiver, "lo (127.0.0.1)")
		expectInterfaces(t, sender, "lo (127.0.0.1)")
		far.say(t, "outside", group)
		far.say(t, "outside", at(netns.Addr, group.Port()))
		far.say(t, "last", at(netns.Addr, 9))
		expect(t, open, "last")

		say(t, sender, "inside", group)
		if from := expect(t, receiver, "inside").From.Addr; !from.Addr().IsLoopback() || sender.MTU(Peer{Addr: group}) != 65536 {
			t.Errorf("from %v, MTU %d", from, sender.MTU(Peer{Addr: group}))
		}
		if err := receiver.Write([]byte("x"), Peer{Addr: at(farAddr, group.Port())}); !Passing(err) {
			t.Errorf("writing past loopback: %v", err)
		}
		say(t, open, "first to leave", at(farAddr, group.Port()))
		far.expect(t, "first to leave")
	})
}

func TestSenderFindsItsReceivers(t *testing.T) {
	isolated(t, func(t *testing.T, o Options) {
		lan := listenOn(t, farHost(t), netns.FarEnd, group)
		netns.Cable(t, "vpn0", "far1", "10.88.0.1/24")
		host := netns.NewHost(t)
		host.Plug(t, "far1", "10.88.0.2/24")
		vpn := listenOn(t, host, "far1", group)
		netns.Run(t, "ip link set vpn0 mtu 1280")
		netns.Run(t, "ip route add default via 10.88.0.2")

		to := Peer{Addr: group}
		round := func(sender *Conn, mtu int) {
			t.Helper()
			check(t, sender.WriteBatch([]byte("bulk"), 4, to))
			say(t, sender, "announcement", group)
			if got := sender.MTU(to); got != mtu {
				t.Errorf("MTU %d, want %d", got, mtu)
			}
		}
		sender := dial(t, group, o)
		expectInterfaces(t, sender, "eth0 (10.77.0.1)", "vpn0 (10.88.0.1)")
		round(sender, 1280)
		vpn.expect(t, "bulk", "announcement")
		lan.say(t, "report", lan.expect(t, "bulk", "announcement"))
		if err := sender.WriteBatch(make([]byte, 1253), 1253, to); !errors.Is(err, ErrTooBig) {
			t.Errorf("too big for one interface in use: %v", err)
		}
		lan.expect(t, string(make([]byte, 1253)))

		sender.Heard(group, expect(t, sender, "report").From, 1)
		round(sender, 1500)
		lan.expect(t, "bulk", "announcement")
		vpn.expect(t, "announcement")

		netns.Run(t, "ip route add 224.0.0.0/4 dev eth0")
		netns.Run(t, "ip route add 239.0.0.0/8 dev vpn0")
		netns.Run(t, "ip route add 239.0.0.0/8 dev eth0 metric 5")
		netns.Run(t, "ip route add 239.1.0.0/16 dev eth0")
		round(dial(t, group, o), 1280)
		lan.expect(t, "announcement")
		vpn.expect(t, "bulk", "announcement")

		for _, o := range []Options{{Interface: "eth0", portable: o.portable}, {Bind: netns.Addr + ":9000", portable: o.portable}} {
			sender := dial(t, group, o)
			round(sender, 1500)
			if from := lan.expect(t, "bulk", "announcement"); from != at(netns.Addr, sender.LocalAddr().Port()) {
				t.Errorf("%+v: sent from %v", o, from)
			}
		}
		say(t, sender, "last", group)
		vpn.expect(t, "last")
	})
}

func TestLateInterfaceIsJoined(t *testing.T) {
	isolated(t, func(t *testing.T, o Options) {
		netns.Run(t, "ip link delete eth0")
		_ = os.WriteFile("/proc/sys/net/ipv6/conf/all/disable_ipv6", []byte("1"), 0) // nor need there be IPv6
		receiver, sender := listen(t, group, o), dial(t, group, o)
		say(t, sender, "with no network", group)
		expect(t, receiver, "with no network")
		netns.Cable(t, "eth1", "far1", "10.88.0.1/24")
		host := netns.NewHost(t)
		host.Plug(t, "far1", "10.88.0.2/24")
		expectInterfaces(t, receiver, "lo (127.0.0.1)", "eth1 (10.88.0.1)")
		expectInterfaces(t, sender, "eth1 (10.88.0.1)")
		listenOn(t, host, "far1", group).say(t, "after boot", group)
		expect(t, receiver, "after boot")
	})
}

func TestOutagesArePassing(t *testing.T) {
	isolated(t, func(t *testing.T, o Options) {
		far := listenOn(t, farHost(t), netns.FarEnd, group)
		sender := dial(t, group, o)
		expectCause := func(cause string) {
			t.Helper()
			for _, to := range []netip.AddrPort{group, at(farAddr, group.Port())} {
				if err := sender.WriteBatch(make([]byte, 200), 100, Peer{Addr: to}); !Passing(err) || !strings.Contains(err.Error(), cause) {
					t.Errorf("to %v: %v, want %q", to, err, cause)
				}
			}
		}
		netns.Run(t, "ip link set eth0 down")
		expectInterfaces(t, sender, "eth0 (10.77.0.1, down)")
		expectCause("down")
		netns.Run(t, "ip link set eth0 up")
		expectInterfaces(t, sender, "eth0 (10.77.0.1)")
		say(t, sender, "back", group)
		far.expect(t, "back")

		netns.Run(t, "nft add table ip wall")
		netns.Run(t, "nft add chain ip wall out { type filter hook output priority 0 ; policy drop ; }")
		expectCause("firewall")
	})
}

func TestSourceSpecificJoin(t *testing.T) {
	isolated(t, func(t *testing.T, o Options) {
		far := listenOn(t, farHost(t), netns.FarEnd, group)
		o.Source = netip.MustParseAddr(farAddr)
		receiver := listen(t, group, o)
		say(t, dial(t, group, o), "another source", group)
		far.expect(t, "another source")
		far.say(t, "the source", group)
		expect(t, receiver, "the source")
	})
}

func TestNothingIsFragmented(t *testing.T) {
	isolated(t, func(t *testing.T, o Options) {
		netns.RequireIPv6(t)
		farHost(t)
		netns.Run(t, "ip link set eth0 mtu 1400")
		for _, addr := range []netip.AddrPort{group, group6, at(farAddr, 9), at(farAddr6, 9)} {
			sender, to := dial(t, addr, o), Peer{Addr: addr}
			fits := sender.MTU(to) - HeaderSize(addr.Addr())
			buf := make([]byte, 10*fits)
			if one, many := sender.Write(buf[:fits+1], to), sender.WriteBatch(buf, fits+1, to); !errors.Is(one, ErrTooBig) || !errors.Is(many, ErrTooBig) {
				t.Errorf("%d bytes to %v: %v, %v", fits+1, addr, one, many)
			}
			check(t, sender.WriteBatch(buf, fits, to))
			if !o.portable && !sender.Setup().GSO {
				t.Errorf("%v: GSO was blamed", addr)
			}
		}
	})
}

func TestSmallerMTUFurtherAlong(t *testing.T) {
	isolated(t, func(t *testing.T, o Options) {
		farHost(t).Do(t, func() {
			netns.Cable(t, "tunnel", "far1", "10.88.0.1/24")
			netns.Run(t, "ip link set tunnel mtu 1300")
			check(t, os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0))
		})
		netns.Run(t, "ip route add default via "+farAddr)
		to := Peer{Addr: at("10.88.0.2", 9)}
		sender := dial(t, to.Addr, o)
		expectInterfaces(t, sender, "eth0 (10.77.0.1)")
		eventually(t, "ErrTooBig", func() bool { return errors.Is(sender.WriteBatch(make([]byte, 4*1472), 1472, to), ErrTooBig) })
		if got := sender.MTU(to); got != 1300 {
			t.Errorf("MTU %d", got)
		}
	})
}

func TestUnansweredARPDoesNotBlock(t *testing.T) {
	isolated(t, func(t *testing.T, o Options) {
		// The kernel would give up on the address, and free the packets, long after the test's patience.
		netns.Run(t, "ip ntable change name arp_cache dev eth0 retrans 600000")
		to := Peer{Addr: at(farAddr, 9)}
		check(t, dial(t, to.Addr, o).WriteBatch(make([]byte, 8<<20), 1400, to))
	})
}

func TestEveryPacketIsMarked(t *testing.T) {
	isolated(t, func(t *testing.T, o Options) {
		netns.RequireIPv6(t)
		farHost(t)
		netns.Run(t, "nft add table inet wall")
		netns.Run(t, "nft add chain inet wall out { type filter hook output priority 0 ; }")
		netns.Run(t, "nft add rule inet wall out ip ttl 9 ip dscp 10 ip frag-off 0x4000 accept")
		netns.Run(t, "nft add rule inet wall out ip6 hoplimit 9 ip6 dscp 10 accept")
		netns.Run(t, "nft add rule inet wall out meta l4proto udp drop")
		o.TTL, o.DSCP = 9, 10
		bothFamilies := listen(t, at("::", 0), o)
		for _, addr := range []netip.AddrPort{group, group6, at(farAddr, 9), at(farAddr6, 9)} {
			check(t, dial(t, addr, o).WriteBatch(make([]byte, 300), 100, Peer{Addr: addr}))
			if !addr.Addr().IsMulticast() {
				check(t, bothFamilies.WriteBatch(make([]byte, 300), 100, Peer{Addr: addr}))
			}
		}
	})
}

func TestReplyLeavesFromTheAddressWrittenTo(t *testing.T) {
	if t.Parallel(); !netns.Enter(t) {
		return
	}
	netns.RequireIPv6(t)
	host := farHost(t)
	host.Do(t, func() { netns.Run(t, "ip route add default dev far0") })
	far := listenOn(t, host, netns.FarEnd, at("::", 9))
	server := listen(t, at("::", 7777), Options{})
	for _, addr := range []string{"10.77.0.7/24", "10.99.0.1/32", "fd77::7/64", "fd77::8/64", "fe80::7/64"} {
		netns.Run(t, "ip address add "+addr+" dev eth0")
		local := netip.MustParsePrefix(addr).Addr()
		to := netip.AddrPortFrom(local, 7777)
		if local.IsLinkLocalUnicast() {
			to = netip.AddrPortFrom(local.WithZone(strconv.Itoa(farIndex(t, host))), 7777)
		}
		netns.Settle(t, "eth0")
		far.say(t, "request", to)
		from := expect(t, server, "request").From
		check(t, server.Write([]byte("reply"), from))
		got := far.expect(t, "reply").Addr().Unmap().WithZone("")
		if from.Local != local || got != local || local.IsLinkLocalUnicast() != (from.Addr.Addr().Zone() == "eth0") || server.MTU(from) != 1500 {
			t.Errorf("written to at %v: heard %+v, replied from %v, MTU %d", local, from, got, server.MTU(from))
		}
	}
}

func farIndex(t *testing.T, host *netns.Host) (index int) {
	host.Do(t, func() { index = indexOf(t, netns.FarEnd) })
	return index
}

func TestReportReachesASenderInAnotherSubnet(t *testing.T) {
	if t.Parallel(); !netns.Enter(t) {
		return
	}
	for _, conf := range []string{"all", "eth0"} {
		check(t, os.WriteFile("/proc/sys/net/ipv4/conf/"+conf+"/rp_filter", []byte("0"), 0))
	}
	host := netns.NewHost(t)
	host.Plug(t, netns.FarEnd, "192.168.5.5/24")
	host.Do(t, func() { netns.Run(t, "ip route add default dev far0") })
	far, receiver := listenOn(t, host, netns.FarEnd, group), listen(t, group, Options{})
	far.say(t, "announcement", group)
	check(t, receiver.Write([]byte("report"), expect(t, receiver, "announcement").From))
	far.expect(t, "report")
}

func TestNamedInterfaceIsTheOnlyOne(t *testing.T) {
	isolated(t, func(t *testing.T, o Options) {
		netns.Cable(t, "eth1", "far1", "10.88.0.1/24")
		host := farHost(t)
		host.Plug(t, "far1", "10.88.0.2/24")
		far := listenOn(t, host, netns.FarEnd, at("0.0.0.0", 9))
		o.Interface = "10.88.0.1"
		receiver := listen(t, at("::", 7777), o)
		expectInterfaces(t, receiver, "eth1 (10.88.0.1)")
		far.say(t, "by eth0", at(netns.Addr, 7777))
		far.say(t, "by eth1", at("10.88.0.1", 7777))
		expect(t, receiver, "by eth1")
	})
}

func TestPlainSocketWaitsForAFullQueue(t *testing.T) {
	if t.Parallel(); !netns.Enter(t) {
		return
	}
	const packets, size = 100, 1400
	sender := dial(t, group, Options{portable: true})
	// With this option Linux refuses a packet for a full queue, as the BSDs always do.
	check(t, sender.socket.control(func(conn *net.UDPConn) error {
		raw, err := conn.SyscallConn()
		check(t, err)
		return withDescriptor(raw, func(fd uintptr) error { return unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_RECVERR, 1) })
	}))
	write := func() error { return sender.WriteBatch(make([]byte, packets*size), size, Peer{Addr: group}) }

	netns.Run(t, "tc qdisc add dev eth0 root tbf rate 4mbit burst 3k limit 6k")
	// A host that is stalled for long enough may look like a stalled link, so one batch may fail.
	eventually(t, "a batch is taken whole", func() bool { return write() == nil })
	eventually(t, "every packet leaves", func() bool { return bytesSent(t, "eth0") >= packets*size })

	netns.Run(t, "tc qdisc change dev eth0 root tbf rate 8bit burst 3k limit 6k")
	if err := write(); !Passing(err) || !errors.Is(err, errnoQueueFull) {
		t.Errorf("on a stalled link: %v", err)
	}
}

func TestTwoCardsOnOneLANCarryTheDataOnce(t *testing.T) {
	if t.Parallel(); !netns.Enter(t) {
		return
	}
	netns.Cable(t, "eth1", "far1", "10.77.0.3/24")
	host := netns.NewHost(t)
	host.Plug(t, netns.FarEnd)
	host.Plug(t, "far1")
	host.Do(t, func() {
		for _, command := range []string{
			"link add lan type bridge mcast_snooping 0", "link set far0 master lan", "link set far1 master lan",
			"address add " + farAddr + "/24 dev lan", "link set lan up",
		} {
			netns.Run(t, "ip "+command)
		}
		netns.Settle(t, "lan")
	})
	far, sender := listenOn(t, host, "lan", group), dial(t, group, Options{})
	expectInterfaces(t, sender, "eth0 (10.77.0.1)", "eth1 (10.77.0.3)")
	if twins := sender.SameSubnet(); len(twins) != 2 {
		t.Errorf("in one subnet: %v", twins)
	}
	for _, card := range []string{netns.Addr, "10.77.0.3"} {
		far.say(t, "report", at(card, sender.LocalAddr().Port()))
		sender.Heard(group, expect(t, sender, "report").From, 1)
	}
	expectOnce := func(source string) {
		t.Helper()
		check(t, sender.WriteBatch([]byte("bulk"), 4, Peer{Addr: group}))
		check(t, sender.WriteBatch([]byte("more"), 4, Peer{Addr: group}))
		if from := far.expect(t, "bulk", "more"); from.Addr().String() != source {
			t.Errorf("the data came from %v, want %s", from, source)
		}
	}
	expectOnce(netns.Addr)
	for range spareEvery {
		say(t, sender, "announcement", group)
	}
	far.expect(t, slices.Repeat([]string{"announcement"}, spareEvery+1)...)
	expectOnce(netns.Addr)

	netns.Run(t, "ip link set eth0 down")
	expectInterfaces(t, sender, "eth0 (10.77.0.1, down)", "eth1 (10.77.0.3)")
	expectOnce("10.77.0.3")
}
