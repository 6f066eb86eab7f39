//go:build linux

package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"slices"
	"strings"
	"time"

	"downpour/bench/internal/rig"
	"downpour/bench/internal/testnet"
)

// udpShare is the part of a full frame that lies above UDP.
const udpShare = 1472.0 / testnet.FrameBytes

// A scenario is a payload and the network that it has to cross.
type scenario struct {
	name, about string
	mib         float64
	files       int  // 0 for a single file
	real        bool // programs and source, not random bytes
	testnet.Config
	halveAt, halveFor time.Duration // when the link has half its rate
	peers             string        // if not the usual ones
}

const (
	groupPeers   = "uftp,uftp-cc,udpcast,udpcast-fec,norm,norm-cc"
	unicastPeers = "tcp-bbr,tcp-cubic,udt,uftp,uftp-cc,norm-cc"
	tcpPeers     = "tcp-bbr,tcp-cubic"
)

const ms = time.Millisecond

var scenarios = []scenario{
	{name: "clean", about: "2 receivers, no loss", mib: 512,
		Config: testnet.Config{Receivers: 2, NIC: 1000}},
	{name: "office", about: "2 receivers, no loss", mib: 64, peers: "udpcast",
		Config: testnet.Config{Receivers: 2, NIC: 50}},
	{name: "lossy", about: "8 receivers, each losing 5%", mib: 128,
		Config: testnet.Config{Receivers: 8, NIC: 200, Loss: 5}},
	{name: "crowd", about: "32 receivers, each losing 20%", mib: 32,
		Config: testnet.Config{Receivers: 32, NIC: 50, Loss: 20}},
	{name: "hundred", about: "100 receivers, each losing 5%", mib: 8, peers: "udpcast",
		Config: testnet.Config{Receivers: 100, NIC: 5, Loss: 5}},
	{name: "wan", about: "100 ms away", mib: 128,
		Config: testnet.Config{Receivers: 1, Path: 100, RTT: 100 * ms}},
	{name: "wan-lossy", about: "100 ms away, 2% loss", mib: 128,
		Config: testnet.Config{Receivers: 1, Path: 100, RTT: 100 * ms, Loss: 2}},
	{name: "satellite", about: "4 receivers 600 ms away, 3% loss", mib: 64,
		Config: testnet.Config{Receivers: 4, Path: 30, RTT: 600 * ms, Loss: 3}},
	{name: "one-way", about: "2 receivers with no way back, each losing 10%", mib: 128, peers: "udpcast-fec",
		Config: testnet.Config{Receivers: 2, NIC: 200, Loss: 10, OneWay: true}},
	{name: "small-files", about: "10,000 files, 4 receivers, each losing 1%", mib: 40, files: 10_000, peers: "uftp,udpcast",
		Config: testnet.Config{Receivers: 4, NIC: 200, Loss: 1}},
	{name: "flat-out", about: "no link limit, offloads on", mib: 2048, peers: "tcp-cubic,udt,uftp,udpcast",
		Config: testnet.Config{Receivers: 1}},
	{name: "wifi", about: "10 ms away, 5 ms of jitter, 4 ms clumps, 1% loss in bursts", mib: 96, peers: tcpPeers,
		Config: testnet.Config{Receivers: 1, Path: 100, RTT: 10 * ms, Queue: 50 * ms, Jitter: 5 * ms, Clump: 4 * ms, BurstLoss: 1}},
	{name: "mobile", about: "60 ms away, 25 ms of jitter, 0.5% loss in bursts", mib: 48, peers: tcpPeers,
		Config: testnet.Config{Receivers: 1, Path: 40, RTT: 60 * ms, Queue: 200 * ms, Jitter: 25 * ms, BurstLoss: 0.5}},
	{name: "shallow", about: "40 ms away, a 2 ms queue", mib: 96, peers: tcpPeers,
		Config: testnet.Config{Receivers: 1, Path: 100, RTT: 40 * ms, Queue: 2 * ms}},
	{name: "policer", about: "30 ms away, policed", mib: 48, peers: tcpPeers,
		Config: testnet.Config{Receivers: 1, Policer: 50, RTT: 30 * ms}},
	{name: "cloud", about: "8 receivers, no multicast", mib: 64, peers: "chain,bittorrent",
		Config: testnet.Config{Receivers: 8, NIC: 50, Cloud: true}},
	{name: "real", about: "programs and source, 2 receivers", mib: 96, real: true, peers: "udpcast,udpcast-zstd",
		Config: testnet.Config{Receivers: 2, NIC: 50}},
	{name: "non-root", about: "2 receivers, with and without root", mib: 256, peers: "downpour-user,udpcast",
		Config: testnet.Config{Receivers: 2, NIC: 500}},
	{name: "memory-small", about: "no link limit, for a receiver's peak memory", mib: 300, peers: "tcp-cubic",
		Config: testnet.Config{Receivers: 1}},
	{name: "memory-large", about: "no link limit, for a receiver's peak memory", mib: 3072, peers: "tcp-cubic",
		Config: testnet.Config{Receivers: 1}},
	{name: "custom", about: "what the flags make of it; the default", mib: 64,
		Config: testnet.Config{Receivers: 1}},
}

func scenarioNamed(name string) (scenario, error) {
	i := slices.IndexFunc(scenarios, func(s scenario) bool { return s.name == name })
	if i < 0 {
		return scenario{}, misuse("no scenario is named %q; `lab list` shows them", name)
	}
	return scenarios[i], nil
}

func (s scenario) summary() string {
	if s.mbit() == 0 {
		return fmt.Sprintf("%g MiB, %s", s.mib, s.about)
	}
	return fmt.Sprintf("%g MiB at %g Mbit/s, %s", s.mib, s.mbit(), s.about)
}

func list(context.Context, []string) error {
	for _, s := range scenarios {
		fmt.Printf("%-13s %s\n", s.name, s.summary())
	}
	fmt.Println()
	for _, t := range tools {
		fmt.Printf("%-13s %s\n", t.name, t.title)
	}
	return nil
}

// bindPath adds the flags for the way between the hosts. The scenario's values are their defaults.
func (s *scenario) bindPath(f *flag.FlagSet) {
	f.Float64Var(&s.NIC, "nic", s.NIC, "`Mbit/s` of the sender's card, which pushes back on its socket")
	f.Float64Var(&s.Path, "path", s.Path, "`Mbit/s` of a drop-tail bottleneck on the way")
	f.Float64Var(&s.Policer, "policer", s.Policer, "`Mbit/s` above which packets are dropped, with no queue")
	f.DurationVar(&s.Bucket, "bucket", s.Bucket, "the policer's burst, as a time at its rate (default 20ms)")
	f.Float64Var(&s.Back, "back", s.Back, "`Mbit/s` of the way back")
	f.DurationVar(&s.RTT, "rtt", s.RTT, "round-trip time")
	f.DurationVar(&s.Queue, "queue", s.Queue, "depth of the queues (default half the RTT, and at least 20ms)")
	f.Float64Var(&s.BackLoss, "back-loss", s.BackLoss, "`percent` of each receiver's replies that are lost")
	f.DurationVar(&s.Jitter, "jitter", s.Jitter, "a random further delay of up to this, which keeps the order")
	f.DurationVar(&s.Clump, "clump", s.Clump, "deliver only at multiples of this, as Wi-Fi does")
	f.Float64Var(&s.BurstLoss, "burst-loss", s.BurstLoss, "`percent` of packets lost in bursts, the same for all receivers")
	f.Float64Var(&s.BurstLength, "burst-length", s.BurstLength, "`packets` in a mean burst (default 20)")
	f.Float64Var(&s.Reorder, "reorder", s.Reorder, "`percent` of packets that later ones overtake")
	f.DurationVar(&s.ReorderBy, "reorder-by", s.ReorderBy, "how long those are held back (default 5ms)")
}

func (s *scenario) bindLoss(f *flag.FlagSet) {
	f.Float64Var(&s.Loss, "loss", s.Loss, "`percent` of packets that each receiver loses")
}

// bindTransfer adds the flags for what is sent, and to whom.
func (s *scenario) bindTransfer(f *flag.FlagSet) {
	f.Float64Var(&s.mib, "mib", s.mib, "size of the payload")
	f.IntVar(&s.files, "files", s.files, "split the payload into a tree of so many files")
	f.BoolVar(&s.real, "real", s.real, "send the start of a tar of Go's programs and source, not random bytes")
	f.IntVar(&s.Receivers, "receivers", s.Receivers, "how many receivers; several get multicast")
	f.Float64Var(&s.Slow, "slow", s.Slow, "`Mbit/s` of the last receiver's own link")
	f.BoolVar(&s.OneWay, "one-way", s.OneWay, "let nothing reach the sender")
	f.BoolVar(&s.Cloud, "cloud", s.Cloud, "pass no multicast, and give every host the sender's card")
	f.BoolVar(&s.Noise, "noise", s.Noise, "add a damaged or foreign packet for each good one")
	f.DurationVar(&s.halveAt, "halve-at", s.halveAt, "when -halve-for begins")
	f.DurationVar(&s.halveFor, "halve-for", s.halveFor, "how long -nic and -path have half their rate")
}

// fillDefaults sets what the flags left open.
func (s *scenario) fillDefaults() {
	s.Queue = cmp.Or(s.Queue, max(20*ms, s.RTT/2))
	if s.Policer > 0 {
		s.Bucket = cmp.Or(s.Bucket, 20*ms)
	}
	if s.BurstLoss > 0 {
		s.BurstLength = cmp.Or(s.BurstLength, 20)
	}
	if s.Reorder > 0 {
		s.ReorderBy = cmp.Or(s.ReorderBy, 5*ms)
	}
}

// complete fills in what the flags left open, and checks them.
func (s *scenario) complete() error {
	s.fillDefaults()
	switch {
	case min(s.NIC, s.Path, s.Policer, s.Back, s.Slow, s.Loss, s.BackLoss, s.BurstLoss, s.Reorder) < 0,
		min(s.RTT, s.Queue, s.Bucket, s.Jitter, s.Clump, s.ReorderBy, s.halveAt, s.halveFor) < 0:
		return misuse("rates, losses and times cannot be negative")
	case max(s.Loss, s.BackLoss, s.BurstLoss, s.Reorder) >= 100:
		return misuse("a loss or -reorder must be under 100 percent")
	case s.BurstLoss > 0 && s.BurstLength < max(1, s.BurstLoss/(100-s.BurstLoss)):
		return misuse("-burst-length is too short for this -burst-loss")
	case s.real && s.files > 1:
		return misuse("-real makes one file, so it cannot go with -files")
	case s.bytes() < int64(max(1, s.files)):
		return misuse("-mib must leave a byte for each file")
	case s.Receivers < 1 || s.Receivers > testnet.MaxReceivers:
		return misuse("-receivers must be from 1 to %d", testnet.MaxReceivers)
	case s.OneWay && s.mbit() == 0:
		return misuse("-one-way needs a rate: give -nic or -path")
	case s.halveFor > 0 && s.NIC == 0 && s.Path == 0:
		return misuse("-halve-for needs a rate to halve: give -nic or -path")
	}
	return nil
}

func (s scenario) bytes() int64 { return int64(s.mib * rig.MiB) }

// mbit is the rate of the narrowest link that all receivers share, or 0.
func (s scenario) mbit() float64 { return narrowest(s.NIC, s.Path, s.Policer) }

// narrowest returns the lowest of the rates that are not 0.
func narrowest(rates ...float64) (lowest float64) {
	for _, rate := range rates {
		if rate > 0 && (lowest == 0 || rate < lowest) {
			lowest = rate
		}
	}
	return lowest
}

// goodput is the most Mbit/s of payload that a link delivers: full frames with no
// header above UDP, less each receiver's own loss.
func (s scenario) goodput(mbit float64) float64 { return mbit * udpShare * (1 - s.Loss/100) }

// limit is the least time in seconds for a receiver whose own link has the given
// rate, or 0 if nothing limits it.
func (s scenario) limit(own float64) float64 {
	full := s.goodput(narrowest(s.mbit(), own))
	if full == 0 {
		return 0
	}
	half := s.goodput(narrowest(s.NIC/2, s.Path/2, s.Policer, own))
	megabits := float64(s.bytes()) * 8 / 1e6
	before := min(megabits, full*s.halveAt.Seconds())
	during := min(megabits-before, half*s.halveFor.Seconds())
	return (megabits-during)/full + during/half
}

// patience is how long a tool may take. Without multicast, a sender may send a copy to each receiver.
func (s scenario) patience() time.Duration {
	seconds := s.limit(s.Slow)
	if s.Cloud {
		seconds *= float64(s.Receivers)
	}
	return max(time.Minute, time.Duration(2*seconds)*time.Second)
}

// toolsFor resolves a list of tools, in which "peers" stands for the scenario's.
func (s scenario) toolsFor(names string) ([]tool, error) {
	peers := s.peers
	if peers == "" && s.Receivers == 1 {
		peers = unicastPeers
	} else if peers == "" {
		peers = groupPeers
	}
	return toolsNamed(strings.Split(strings.ReplaceAll(names, "peers", peers), ","))
}
