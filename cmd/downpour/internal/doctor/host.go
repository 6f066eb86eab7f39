package doctor

import (
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"runtime"
	"slices"
	"strings"

	"downpour/internal/base/units"
	"downpour/internal/system/udp"
)

// enoughBuffer rides out a pause of 30 ms at 1 Gbit/s.
const enoughBuffer = 4 << 20

// A host is the facts about this machine, gathered apart from judging them.
type host struct {
	system    string // runtime.GOOS
	addr      netip.AddrPort
	named     bool
	portTaken bool
	opened    bool // there was a socket to learn the rest from

	unjoined []*udp.JoinError
	deaf     bool // the group could not be joined on any interface but loopback

	described []string // the devices, as udp prints them
	devices   []device
	routed    string
	pathMTU   int // 0 if there is no destination
	gso, gro  bool

	buffer      int    // that was granted
	bufferLimit int    // for a user without privilege; 0 if unknown
	firewall    string // the program that manages it
}

type device struct {
	net.Interface
	wireless       bool
	noChecksums    bool // the card does not compute them
	noGRO          bool
	filtersSources bool // reverse path filtering would drop a sender from another subnet
}

func examine(s *sockets) host {
	h := host{system: runtime.GOOS, addr: s.addr, named: s.named, portTaken: s.portTaken, bufferLimit: bufferLimit()}
	for _, name := range []string{"ufw", "firewall-cmd", "iptables", "nft"} { // front ends first
		if h.firewall == "" && installed(name) {
			h.firewall = name
		}
	}
	c := s.probeSocket()
	if c == nil {
		return h
	}
	setup := c.Setup()
	h.opened, h.described, h.buffer = true, c.Interfaces(), c.ReceiveBuffer()
	h.routed, h.gso, h.gro = setup.Routed, setup.GSO, setup.GRO
	for _, ifi := range setup.Interfaces {
		h.devices = append(h.devices, examineDevice(ifi))
	}
	if h.unjoined = s.joinFailures(); len(h.unjoined) > 0 {
		h.deaf = s.listener == nil || !slices.ContainsFunc(s.listener.Setup().Interfaces, func(ifi net.Interface) bool {
			return ifi.Flags&net.FlagLoopback == 0
		})
	}
	if s.dialer != nil {
		h.pathMTU = s.dialer.MTU(udp.Peer{Addr: s.addr})
	}
	return h
}

func installed(program string) bool {
	return slices.ContainsFunc([]string{"", "/usr/sbin/", "/sbin/"}, func(dir string) bool {
		_, err := exec.LookPath(dir + program)
		return err == nil
	})
}

// onLinux returns a command that only Linux has.
func (h host) onLinux(format string, args ...any) string {
	if h.system != "linux" {
		return ""
	}
	return fmt.Sprintf(format, args...)
}

func (r *Report) checkHost(h host) {
	if h.portTaken {
		r.add(Warning, "port", h.onLinux("sudo ss -ulpn sport = :%d", h.addr.Port()),
			"UDP port %d is taken, so no other receiver can listen at %v", h.addr.Port(), h.addr)
	}
	if !h.opened {
		return
	}
	for _, d := range h.devices {
		r.checkDevice(h, d)
	}
	for _, failure := range h.unjoined {
		level := Warning
		if h.deaf {
			level = Problem
		}
		r.add(level, "interface", failure.Fix, "%s", failure.Problem())
	}
	r.checkRoute(h)
	r.checkBuffer(h)
	r.checkOffload(h)
}

func (r *Report) checkDevice(h host, d device) {
	group := h.addr.Addr().IsMulticast()
	loopback := d.Flags&net.FlagLoopback != 0
	switch {
	case d.Flags&net.FlagUp == 0:
		r.add(Problem, "interface", h.onLinux("sudo ip link set %s up", d.Name), "%s is down", d.Name)
	case d.Flags&net.FlagRunning == 0:
		r.add(Problem, "interface", "", "%s has no carrier: check its cable and its port on the switch", d.Name)
	case group && loopback && !h.named && h.routed == "":
		r.add(Problem, "interface", "", "only %s can reach the group: no other interface is running with multicast "+
			"and an address of the group's family", d.Name)
	case group && !loopback && d.Flags&net.FlagMulticast == 0:
		r.add(Warning, "interface", h.onLinux("sudo ip link set %s multicast on", d.Name), "%s does not claim to carry multicast", d.Name)
	case group && d.wireless:
		r.add(Warning, "interface", "", "%s is wireless, and access points send multicast at their lowest rate: "+
			"use a cable, or send to each host with --to", d.Name)
	default:
		r.add(OK, "interface", "", "%s is up, with an MTU of %d", d.Name, d.MTU)
	}
}

func (r *Report) checkRoute(h host) {
	ip := h.addr.Addr()
	switch {
	case h.pathMTU == 0:
	case len(h.devices) == 0:
		r.add(Problem, "route", h.onLinux("sudo ip route add %v via GATEWAY", ip), "there is no route to %v", ip)
	case h.routed != "":
		r.add(OK, "route", "", "a multicast route sends %v through %s", ip, h.routed)
	case len(h.devices) > 1:
		r.add(Warning, "route", h.onLinux("sudo ip route add %v dev %s", ip, h.devices[0].Name),
			"no multicast route chooses among %s: a two-way sender finds its receivers, but a one-way sender sends on all "+
				"unless given --interface", strings.Join(h.described, ", "))
	default:
		r.add(OK, "route", "", "%v is reached through %s, in packets of up to %d bytes", ip, h.devices[0].Name, h.pathMTU)
	}
}

func (r *Report) checkBuffer(h host) {
	granted := units.Size(int64(h.buffer))
	switch {
	case h.buffer < enoughBuffer:
		r.add(Warning, "buffer", h.bufferFix(), "the receive buffer is limited to %s, so a fast transfer loses packets on this host", granted)
	case h.bufferLimit > 0 && h.bufferLimit < enoughBuffer:
		r.add(Warning, "buffer", h.bufferFix(), "the receive buffer is %s, but only %s for a user other than root",
			granted, units.Size(int64(h.bufferLimit)))
	default:
		r.add(OK, "buffer", "", "the receive buffer is %s", granted)
	}
}

func (h host) bufferFix() string {
	if h.buffer >= udp.WantedReceiveBuffer && (h.bufferLimit == 0 || h.bufferLimit >= enoughBuffer) {
		return ""
	}
	if h.system == "darwin" || h.system == "freebsd" { // whose limit counts bookkeeping too
		return fmt.Sprint("sudo sysctl -w kern.ipc.maxsockbuf=", 2*udp.WantedReceiveBuffer)
	}
	return h.onLinux("sudo sysctl -w net.core.rmem_max=%d", udp.WantedReceiveBuffer)
}

func (r *Report) checkOffload(h host) {
	const cost = "which costs CPU above about 1 Gbit/s"
	before := len(r.Findings)
	switch {
	case h.system != "linux":
		r.add(OK, "offload", "", "this system takes one call for each packet, "+cost)
	case !h.gso || !h.gro:
		r.add(Warning, "offload", "", "this kernel lacks UDP GSO or GRO, "+cost+": Linux 5.0 has both")
	}
	for _, d := range h.devices {
		if d.noChecksums {
			r.add(Warning, "offload", "sudo ethtool -K "+d.Name+" tx on", "%s has checksum offload off, "+cost, d.Name)
		}
		if d.noGRO {
			r.add(Warning, "offload", "sudo ethtool -K "+d.Name+" gro on", "%s has GRO off, "+cost, d.Name)
		}
	}
	if len(r.Findings) == before {
		r.add(OK, "offload", "", "GSO and GRO are in use; if a driver mishandles them, --no-offload turns them off")
	}
}

// firewallFix returns the command that opens the port.
func (h host) firewallFix() string {
	port := h.addr.Port()
	switch {
	case h.system == "windows":
		return fmt.Sprintf("netsh advfirewall firewall add rule name=downpour dir=in action=allow protocol=UDP localport=%d", port)
	case h.system == "darwin":
		return `sudo /usr/libexec/ApplicationFirewall/socketfilterfw --unblockapp "$(command -v downpour)"`
	case h.firewall == "ufw":
		return fmt.Sprintf("sudo ufw allow %d/udp", port)
	case h.firewall == "firewall-cmd":
		return fmt.Sprintf("sudo firewall-cmd --add-port=%d/udp", port)
	case h.firewall == "iptables" && h.addr.Addr().Is6() && !h.addr.Addr().IsUnspecified():
		return fmt.Sprintf("sudo ip6tables -I INPUT -p udp --dport %d -j ACCEPT", port)
	case h.firewall == "iptables":
		return fmt.Sprintf("sudo iptables -I INPUT -p udp --dport %d -j ACCEPT", port)
	case h.firewall == "nft":
		return fmt.Sprintf("sudo nft insert rule inet filter input udp dport %d accept", port)
	}
	return ""
}
