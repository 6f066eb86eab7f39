package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"downpour/internal/testbed/netns"
)

// setLimit sets a sysctl under net, or skips the test. A namespace can write only those that are its own.
func setLimit(t *testing.T, name, value string) {
	t.Helper()
	f, err := os.OpenFile("/proc/sys/net/"+name, os.O_WRONLY, 0)
	if err != nil {
		t.Skipf("this kernel has no %s for each namespace: %v", name, err)
	}
	defer f.Close()
	_, err = f.WriteString(value)
	check(t, err)
}

func openDescriptors(t *testing.T) int {
	open, err := os.ReadDir("/proc/self/fd")
	check(t, err)
	return len(open)
}

func TestEveryInterfaceIsJoined(t *testing.T) {
	for name, c := range map[string]struct {
		group        netip.AddrPort
		source       string
		limit, value string
	}{
		"IPv4":        {group, "", "ipv4/igmp_max_memberships", "2"},
		"IPv4 source": {group, "10.88.4.2", "ipv4/igmp_max_memberships", "2"},
		"IPv4 memory": {group, "10.88.4.2", "core/optmem_max", "360"},
		"IPv6":        {group6, "", "core/optmem_max", "180"},
		"IPv6 source": {group6, "fd88:4::2", "core/optmem_max", "600"},
	} {
		t.Run(name, func(t *testing.T) {
			if t.Parallel(); !netns.Enter(t) {
				return
			}
			netns.RequireIPv6(t)
			const cables = 5
			var far farSocket // on the last cable
			for i := range cables {
				name, farEnd := fmt.Sprint("lan", i), fmt.Sprint("end", i)
				netns.Cable(t, name, farEnd, fmt.Sprintf("10.88.%d.1/24", i), fmt.Sprintf("fd88:%d::1/64", i))
				if i == cables-1 {
					host := netns.NewHost(t)
					host.Plug(t, farEnd, "10.88.4.2/24", "fd88:4::2/64")
					far = listenOn(t, host, farEnd, c.group)
				}
			}
			other := netip.AddrPortFrom(c.group.Addr().Next(), c.group.Port())
			strangers := []*Conn{listen(t, other, Options{Interface: "eth0"}), listen(t, c.group, Options{Interface: "eth0"})}
			toOther, toGroup := dial(t, other, Options{Interface: "eth0"}), dial(t, c.group, Options{Interface: "eth0"})
			setLimit(t, c.limit, c.value)

			before := openDescriptors(t)
			source, _ := netip.ParseAddr(c.source)
			receiver := listen(t, c.group, Options{Source: source, Warn: func(err error) { t.Error(err) }})
			if joined := receiver.Interfaces(); len(joined) != cables+2 {
				t.Fatalf("joined only on %v", joined)
			}
			say(t, toOther, "another group", other)
			expect(t, strangers[0], "another group")
			if source.IsValid() {
				say(t, toGroup, "another source", c.group)
				expect(t, strangers[1], "another source")
			}
			far.say(t, "announcement", c.group)
			from := expect(t, receiver, "announcement").From

			// Choosing the source address takes memory for options.
			if c.group == group6 {
				from.Local = netip.MustParseAddr("fd88:4::1")
			}
			check(t, receiver.Write([]byte("report"), from))
			far.expect(t, "report")

			receiver.Close()
			eventually(t, "the extra sockets are closed", func() bool { return openDescriptors(t) <= before })
		})
	}
}

func TestFailedJoinIsExplained(t *testing.T) {
	if t.Parallel(); !netns.Enter(t) {
		return
	}
	const fix = "sysctl -w net.ipv4.igmp_max_memberships=20"
	warnings := make(chan error, 100)
	receiver := listen(t, group, Options{Warn: func(err error) { warnings <- err }})
	setLimit(t, "ipv4/igmp_max_memberships", "0")
	if _, err := Listen(group, Options{}); err == nil || !strings.Contains(err.Error(), "on eth0, lo") || !strings.Contains(err.Error(), fix) {
		t.Errorf("with no interface joined: %v", err)
	}

	netns.Cable(t, "eth1", "far1", "10.88.0.1/24")
	check(t, receiver.refresh())
	check(t, receiver.refresh())
	if len(warnings) != 1 {
		t.Fatalf("%d warnings", len(warnings))
	}
	if err, _ := errors.AsType[*JoinError](<-warnings); err == nil || !slices.Equal(err.Interfaces, []string{"eth1"}) || !strings.Contains(err.Fix, fix) {
		t.Errorf("the warning is %v", err)
	}
	expectInterfaces(t, receiver, "lo (127.0.0.1)", "eth0 (10.77.0.1)")

	setLimit(t, "ipv4/igmp_max_memberships", "20")
	check(t, receiver.refresh())
	expectInterfaces(t, receiver, "lo (127.0.0.1)", "eth0 (10.77.0.1)", "eth1 (10.88.0.1)")
}

func TestLikeliestInterfaceIsJoinedFirst(t *testing.T) {
	if t.Parallel(); !netns.Enter(t) {
		return
	}
	netns.Cable(t, "uplink", "far1", "10.88.0.1/24")
	netns.Cable(t, "routed", "far2", "10.99.0.1/24")
	netns.Run(t, "ip route add default via 10.88.0.2")
	expectOrder := func(want ...string) {
		t.Helper()
		all, err := scanLinks()
		check(t, err)
		sorted := likeliestFirst(all.where(func(l link) bool { return len(l.prefixes) > 0 }), group.Addr())
		if !slices.EqualFunc(sorted, want, func(l link, name string) bool { return l.name == name }) {
			t.Errorf("got %v, want %v", sorted, want)
		}
	}
	expectOrder("uplink", "eth0", "routed", "lo")
	netns.Run(t, "ip route add 224.0.0.0/4 dev routed")
	expectOrder("routed", "eth0", "uplink", "lo")
}

func TestRefusedSourceJoinFiltersInstead(t *testing.T) {
	isolated(t, func(t *testing.T, o Options) {
		far := listenOn(t, farHost(t), netns.FarEnd, group)
		var warnings []error
		o.Source, o.Warn = netip.MustParseAddr(farAddr), func(err error) { warnings = append(warnings, err) }
		supported := joinForSource
		defer func() { joinForSource = supported }()
		joinForSource = func(*net.UDPConn, link, netip.Addr, netip.Addr) error { return errors.ErrUnsupported }
		receiver := listen(t, group, o)
		defer receiver.Close()
		say(t, dial(t, group, o), "another source", group)
		far.expect(t, "another source")
		far.say(t, "the source", group)
		expect(t, receiver, "the source")
		if len(warnings) != 1 || !errors.Is(warnings[0], errors.ErrUnsupported) {
			t.Errorf("warnings: %v", warnings)
		}
	})
}
