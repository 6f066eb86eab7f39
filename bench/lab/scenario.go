//go:build linux

package main

import (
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
	files       int // 0 for a single file
	testnet.Config
	halveAt, halveFor time.Duration // when the link has half its rate
	peers             string        // if not the usual ones
}

const (
	groupPeers   = "uftp,uftp-cc,udpcast,udpcast-fec,norm,norm-cc"
	unicastPeers = "tcp-bbr,tcp-cubic,udt,uftp,uftp-cc,norm-cc"
)

var scenarios = []scenario{
	{name: "clean", about: "gigabit LAN, no loss", mib: 512,
		Config: testnet.Config{Receivers: 2, NIC: 1000}},
	{name: "lossy", about: "8 receivers, each losing 5%", mib: 128,
		Config: testnet.Config{Receivers: 8, NIC: 200, Loss: 5}},
	{name: "crowd", about: "32 receivers, each losing 20%", mib: 32,
		Config: testnet.Config{Receivers: 32, NIC: 50, Loss: 20}},
	{name: "wan", about: "100 ms away", mib: 128,
		Config: testnet.Config{Receivers: 1, Path: 100, RTT: 100 * time.Millisecond}},
	{name: "wan-lossy", about: "100 ms away, 2% loss", mib: 128,
		Config: testnet.Config{Receivers: 1, Path: 100, RTT: 100 * time.Millisecond, Loss: 2}},
	{name: "satellite", about: "4 receivers 600 ms away, 3% loss", mib: 64,
		Config: testnet.Config{Receivers: 4, Path: 30, RTT: 600 * time.Millisecond, Loss: 3}},
	{name: "one-way", about: "no way back, 10% loss", mib: 128, peers: "udpcast-fec",
		Config: testnet.Config{Receivers: 2, NIC: 200, Loss: 10, OneWay: true}},
	{name: "small-files", about: "10,000 files, 1% loss", mib: 40, files: 10_000, peers: "uftp,udpcast",
		Config: testnet.Config{Receivers: 4, NIC: 200, Loss: 1}},
	{name: "flat-out", about: "no link limit, offloads on", mib: 2048, peers: "tcp-cubic,udt,uftp,udpcast",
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

func list(context.Context, []string) error {
	for _, s := range scenarios {
		rate := "-"
		if s.mbit() > 0 {
			rate = fmt.Sprint(s.mbit())
		}
		fmt.Printf("%-12s %5g MiB %5s Mbit/s  %s\n", s.name, s.mib, rate, s.about)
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
	f.Float64Var(&s.Back, "back", s.Back, "`Mbit/s` of the way back")
	f.DurationVar(&s.RTT, "rtt", s.RTT, "round-trip time")
	f.DurationVar(&s.Queue, "queue", s.Queue, "depth of the queues (default half the RTT, and at least 20ms)")
	f.Float64Var(&s.BackLoss, "back-loss", s.BackLoss, "`percent` of each receiver's replies that are lost")
}

func (s *scenario) bindLoss(f *flag.FlagSet) {
	f.Float64Var(&s.Loss, "loss", s.Loss, "`percent` of packets that each receiver loses")
}

// bindTransfer adds the flags for what is sent, and to whom.
func (s *scenario) bindTransfer(f *flag.FlagSet) {
	f.Float64Var(&s.mib, "mib", s.mib, "size of the payload")
	f.IntVar(&s.files, "files", s.files, "split the payload into a tree of so many files")
	f.IntVar(&s.Receivers, "receivers", s.Receivers, "how many receivers; several get multicast")
	f.Float64Var(&s.Slow, "slow", s.Slow, "`Mbit/s` of the last receiver's own link")
	f.BoolVar(&s.OneWay, "one-way", s.OneWay, "let nothing reach the sender")
	f.BoolVar(&s.Noise, "noise", s.Noise, "add a damaged or foreign packet for each good one")
	f.DurationVar(&s.halveAt, "halve-at", s.halveAt, "when -halve-for begins")
	f.DurationVar(&s.halveFor, "halve-for", s.halveFor, "how long -nic and -path have half their rate")
}

// complete fills in what the flags left open, and checks them.
func (s *scenario) complete() error {
	if s.Queue == 0 {
		s.Queue = max(20*time.Millisecond, s.RTT/2)
	}
	switch {
	case min(s.NIC, s.Path, s.Policer, s.Back, s.Slow, s.Loss, s.BackLoss) < 0, min(s.RTT, s.Queue, s.halveAt, s.halveFor) < 0:
		return misuse("rates, losses and times cannot be negative")
	case max(s.Loss, s.BackLoss) >= 100:
		return misuse("a loss must be under 100 percent")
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
// header above UDP, less the loss.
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
