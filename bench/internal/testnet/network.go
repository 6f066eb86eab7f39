//go:build linux

// Package testnet builds a private network of one sender and its receivers, each
// in a network namespace of its own:
//
//	sender -- near bridge == trunk == far bridge -- r1 .. rN
//
// The trunk is a delay line, which plays the path: its bottleneck, delay, jitter and bursts of loss.
// Nothing in the network has a route to the outside. The namespaces have no names,
// so they vanish with the program. It needs root, iproute2, nftables and ethtool.
package testnet

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

// A Host is the Sender, or a receiver's number from 1.
type Host int

// The hosts that are not receivers.
const (
	Sender Host = 0
	hub    Host = -1 // holds the bridges and all faults
)

// MaxReceivers fit one /24, and stay within the kernel's default ARP table, which all namespaces share.
const MaxReceivers = 240

// String is also the name of the host's port on its bridge.
func (h Host) String() string {
	switch h {
	case Sender:
		return "s"
	case hub:
		return "hub"
	}
	return fmt.Sprintf("r%d", int(h))
}

// Address returns the IPv4 address of the host's interface, eth0.
func (h Host) Address() string { return fmt.Sprintf("10.77.0.%d", h.number()) }

func (h Host) number() int {
	if h == Sender {
		return 1
	}
	return 10 + int(h)
}

// Config describes a network. Rates are in Mbit/s of Ethernet frames, and 0 is no limit.
type Config struct {
	Receivers int
	NIC       float64       // the sender's own card, which pushes back on its socket
	Path      float64       // a drop-tail bottleneck in the trunk, which does not
	Policer   float64       // drops what is over the rate, without a queue
	Back      float64       // the way back to the sender
	Slow      float64       // the last receiver's own link
	Bucket    time.Duration // how much the policer lets through at once, as a time at its rate
	RTT       time.Duration
	Queue     time.Duration // of the path, the way back and the slow link
	Loss      float64       // percent, for each receiver on its own
	BackLoss  float64       // percent of each receiver's replies
	OneWay    bool          // no UDP or TCP packet reaches the sender
	Noise     bool          // a damaged or foreign packet follows each of the sender's
	Cloud     bool          // no multicast or broadcast passes, and every host has the sender's card, in both directions

	// These happen in the trunk, on the way to the receivers, so all of them share it.
	Jitter      time.Duration // a random further delay of up to this, which keeps the order
	Clump       time.Duration // frames come out only at multiples of this, as on Wi-Fi
	BurstLoss   float64       // percent of frames lost in bursts, after the bottleneck
	BurstLength float64       // frames in a mean burst
	Reorder     float64       // percent of frames that later ones overtake
	ReorderBy   time.Duration // how long those are held back
}

func (c Config) hasTrunk() bool {
	return max(c.Path, c.Policer, c.BurstLoss, c.Reorder) > 0 || max(c.RTT, c.Jitter, c.Clump) > 0
}

// Hosts returns the receivers.
func (c Config) Hosts() []Host {
	hosts := make([]Host, c.Receivers)
	for i := range hosts {
		hosts[i] = Host(i + 1)
	}
	return hosts
}

// offload reports whether hosts may send many packets as one. Wherever packets
// are limited, lost or copied, each must cross the bridges alone.
func (c Config) offload() bool { return c == Config{Receivers: c.Receivers, Queue: c.Queue} }

// A Network is for one goroutine.
type Network struct {
	config     Config
	namespaces map[Host]*os.File
	processes  []*Process
	helpers    []*Process
	delayLine  *os.File // its control socket; nil without a trunk
	scale      float64
}

// New builds a network. The program must call RunHelper first thing in main.
func New(ctx context.Context, c Config) (*Network, error) {
	if c.Receivers < 1 || c.Receivers > MaxReceivers {
		return nil, fmt.Errorf("the lab takes 1 to %d receivers", MaxReceivers)
	}
	n := &Network{config: c, scale: 1, namespaces: map[Host]*os.File{}}
	if err := n.build(ctx); err != nil {
		n.Close()
		return nil, err
	}
	return n, nil
}

// Close kills what still runs on the network, and takes it down.
func (n *Network) Close() {
	for _, p := range n.processes {
		p.Stop()
	}
	for _, namespace := range n.namespaces {
		_ = namespace.Close() // holds no data
	}
	_ = n.delayLine.Close() // may be nil
}

func (n *Network) build(ctx context.Context) error {
	if err := n.addNamespace(hub); err != nil {
		return err
	}
	if _, err := n.sh(hub, hubScript); err != nil {
		return err
	}
	far, entrance := "near", Sender.String()
	if n.config.hasTrunk() {
		far, entrance = "far", "tapb"
		if err := n.addTrunk(); err != nil {
			return err
		}
	}
	if err := n.addHosts(ctx, far); err != nil {
		return err
	}
	if n.config.Noise {
		if err := n.startHelper(nil, "noise", entrance, far); err != nil {
			return err
		}
	}
	return n.addFaults()
}

const hubScript = `
	ip link set lo up
	sysctl -qwe net.ipv6.conf.default.disable_ipv6=1
	sysctl -qwe net.bridge.bridge-nf-call-iptables=0 net.bridge.bridge-nf-call-ip6tables=0
	ip link add near up type bridge mcast_snooping 0`

const trunkScript = `
	ip link add far up type bridge mcast_snooping 0
	ip tuntap add tapa mode tap
	ip tuntap add tapb mode tap
	ip link set tapa master near txqueuelen 20000 up
	ip link set tapb master far txqueuelen 20000 up`

const awaitTrunkScript = `timeout 5 sh -c 'for tap in tapa tapb; do
	until bridge link show dev $tap | grep -q forwarding; do sleep .05; done; done'`

func (n *Network) addTrunk() error {
	if _, err := n.sh(hub, trunkScript); err != nil {
		return err
	}
	if err := n.startDelayLine(); err != nil {
		return err
	}
	_, err := n.sh(hub, awaitTrunkScript)
	return err
}

// addHosts plugs the sender into the near bridge, and the receivers into far.
func (n *Network) addHosts(ctx context.Context, far string) error {
	hosts, bridge := append([]Host{Sender}, n.config.Hosts()...), "near"
	var ports []string
	for _, host := range hosts {
		if err := n.addNamespace(host); err != nil {
			return err
		}
		ports = append(ports,
			fmt.Sprintf("link add name %s type veth peer name eth0 netns /proc/%d/fd/%d", host, os.Getpid(), n.namespaces[host].Fd()),
			fmt.Sprintf("link set dev %s master %s up", host, bridge))
		bridge = far
	}
	if _, err := n.sh(hub, ipBatch(ports...)); err != nil {
		return err
	}
	var group errgroup.Group
	group.SetLimit(2 * runtime.NumCPU())
	for _, host := range hosts {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			_, err := n.sh(host, n.config.hostScript(host))
			return err
		})
	}
	return group.Wait()
}

func (c Config) hostScript(host Host) string {
	script := "echo 0 >/proc/sys/net/ipv6/conf/eth0/accept_dad\n" + ipBatch(
		"link set lo up",
		"addr add "+host.Address()+"/24 brd + dev eth0",
		fmt.Sprintf("addr add fd77::%d/64 dev eth0", host.number()),
		"link set eth0 up",
		"route add 224.0.0.0/4 dev eth0")
	if !c.offload() {
		script += "ethtool -K eth0 tso off gso off tx-udp-segmentation off"
	}
	return script
}

// ipBatch returns a script that runs many commands in one ip process.
func ipBatch(commands ...string) string {
	return "ip -batch - <<END\n" + strings.Join(commands, "\n") + "\nEND\n"
}
