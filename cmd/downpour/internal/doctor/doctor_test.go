package doctor

import (
	"context"
	"errors"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"downpour/internal/system/udp"
	"downpour/internal/testbed/netns"
)

func run(t *testing.T, o Options) Report {
	t.Helper()
	o.Out = t.TempDir()
	r, err := Run(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// runUntil listens for longer and longer, since a loaded machine may let a short run hear nothing.
func runUntil(t *testing.T, o Options, done func(Report) bool) Report {
	t.Helper()
	for o.Listen = 300 * time.Millisecond; ; o.Listen *= 2 {
		r := run(t, o)
		if done(r) {
			return r
		}
		if o.Listen > 15*time.Second {
			t.Fatalf("still only %+v", r)
		}
	}
}

func TestDoctorsHearEachOther(t *testing.T) {
	for name, addrs := range map[string][2]string{
		"group": {"", ""},
		"IPv6":  {"ff15::77", "ff15::77"},
		"host":  {":7777", netns.Addr},
	} {
		t.Run(name, func(t *testing.T) {
			if t.Parallel(); !netns.Enter(t) {
				return
			}
			if name == "IPv6" {
				netns.RequireIPv6(t)
			}
			ctx, stop := context.WithCancel(t.Context())
			defer stop()
			other := make(chan Report, 1)
			go func() {
				r, err := Run(ctx, Options{Addr: addrs[0], Key: someKey, Out: "-", Listen: time.Minute})
				if !errors.Is(err, context.Canceled) {
					t.Errorf("the other doctor: %v", err)
				}
				other <- r
			}()
			for netns.Run(t, "ss -Huan sport = :7777") == "" && len(other) == 0 { // or ours would take the port
				time.Sleep(time.Millisecond)
			}
			hostname, _ := os.Hostname()
			r := runUntil(t, Options{Addr: addrs[1], Key: someKey}, func(r Report) bool {
				return len(r.Doctors) == 1 && r.Doctors[0].RTTSeconds > 0 && r.Doctors[0].Name == hostname
			})
			if r.Failed() || len(r.Senders) > 0 || r.Doctors[0].Loss != 0 || r.Doctors[0].Packets == 0 {
				t.Errorf("%+v", r)
			}
			if stop(); len((<-other).Doctors) == 0 {
				t.Error("the other doctor heard nothing")
			}
		})
	}
}

func TestFindsWhatIsWrongWithTheNetwork(t *testing.T) {
	if t.Parallel(); !netns.Enter(t) {
		return
	}
	brief := Options{Listen: 20 * time.Millisecond}
	if err := os.WriteFile("/proc/sys/net/ipv4/conf/eth0/rp_filter", []byte("1"), 0); err != nil {
		t.Fatal(err)
	}
	r := run(t, brief)
	expectFinding(t, r, OK, "239.255.77.77 is reached through eth0, in packets of up to 1500 bytes")
	expectFinding(t, r, Warning, "IGMP")
	expectFinding(t, r, Warning, "net.ipv4.conf.eth0.rp_filter=0")

	expectFinding(t, run(t, Options{Addr: "10.99.0.1", Listen: brief.Listen}), Problem, "no route to 10.99.0.1")
	if _, err := Run(t.Context(), Options{Interface: "nope0"}); err == nil {
		t.Error("an unknown interface was taken")
	}

	netns.Run(t, "ip link set eth0 down")
	expectFinding(t, run(t, brief), Problem, "only lo can reach the group")
	expectFinding(t, run(t, Options{Interface: "eth0", Listen: brief.Listen}), Problem, "ip link set eth0 up")

	netns.Run(t, "ip link set eth0 up")
	netns.Run(t, "nft add table inet filter")
	netns.Run(t, "nft add chain inet filter input { type filter hook input priority 0 ; policy drop ; }")
	r = runUntil(t, Options{Interface: "lo"}, Report.Failed)
	expectFinding(t, r, Problem, "its firewall drops them")
}

func TestFindsAGroupThatCannotBeJoined(t *testing.T) {
	if t.Parallel(); !netns.Enter(t) {
		return
	}
	if err := os.WriteFile("/proc/sys/net/ipv4/igmp_max_memberships", []byte("0"), 0); err != nil {
		t.Fatal(err)
	}
	r := run(t, Options{})
	expectFinding(t, r, Problem, "cannot join 239.255.77.77 on eth0")
	expectFinding(t, r, Problem, "sysctl -w net.ipv4.igmp_max_memberships=20")
	if slices.ContainsFunc(r.Findings, func(f Finding) bool { return f.Check == "firewall" }) {
		t.Errorf("the firewall is blamed: %+v", r.Findings)
	}
}

func TestOwnNameIsExaminedWhereSomethingListens(t *testing.T) {
	if t.Parallel(); !netns.Enter(t) {
		return
	}
	found := []netip.AddrPort{
		netip.MustParseAddrPort("10.77.0.9:7777"), netip.MustParseAddrPort(netns.Addr + ":7777"), netip.MustParseAddrPort("127.0.0.1:7777"),
	}
	if got := chooseAddress(found, udp.Options{}); got != found[1] {
		t.Errorf("with nothing listening, chose %v", got)
	}
	c, err := udp.Listen(found[2], udp.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	if got := chooseAddress(found, udp.Options{}); got != found[2] {
		t.Errorf("with a listener at %v, chose %v", found[2], got)
	}
}
