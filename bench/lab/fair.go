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

// A fairnessTest has two flows from the sender, each to a receiver of its own, on one bottleneck.
type fairnessTest struct {
	bench                bench
	scenario             scenario
	pairs                string
	lead, warmUp, window time.Duration
}

// Shares are of the bytes that reached the two receivers in the window.
type shares struct {
	Scenario    string     `json:"scenario"`
	Tools       [2]string  `json:"tools"` // in the order of their start
	Mbit        [2]float64 `json:"mbit"`
	Percent     [2]float64 `json:"percent"`
	Jain        float64    `json:"jain"`
	DropPercent float64    `json:"drop_percent"`
}

func (s shares) String() string {
	return fmt.Sprintf("%-12s %-12s %5.1f%%  then %-12s %5.1f%%  Jain %.3f  together %.1f Mbit/s  drops %.2f%%",
		s.Scenario, s.Tools[0], s.Percent[0], s.Tools[1], s.Percent[1], s.Jain, s.Mbit[0]+s.Mbit[1], s.DropPercent)
}

func (c *fairnessTest) flags() *flag.FlagSet {
	f := flag.NewFlagSet("fair", flag.ContinueOnError)
	c.bench.bind(f)
	c.scenario.bindPath(f)
	c.scenario.bindLoss(f)
	f.StringVar(&c.pairs, "pairs", "downpour+tcp-cubic,tcp-cubic+downpour,downpour+downpour", "the tools that meet, the earlier one first")
	f.DurationVar(&c.lead, "lead", 3*time.Second, "how long the first flow is alone")
	f.DurationVar(&c.warmUp, "warm-up", 5*time.Second, "how long both run before the window")
	f.DurationVar(&c.window, "window", 10*time.Second, "how long the shares are measured")
	return f
}

// parseFair lays the flags over each named scenario's path, or over a plain bottleneck.
func parseFair(args []string) (tests []*fairnessTest, err error) {
	plain := &fairnessTest{scenario: scenario{name: "fair", Config: testnet.Config{Receivers: 2, Path: 50, RTT: 40 * ms}}}
	names, err := parse(plain.flags(), args)
	if err != nil {
		return nil, err
	}
	if len(names) == 0 {
		return []*fairnessTest{plain}, plain.complete()
	}
	for _, name := range names {
		named, err := scenarioNamed(name)
		if err != nil {
			return nil, err
		}
		c := &fairnessTest{scenario: scenario{name: name, Config: named.Config}}
		c.scenario.Receivers = 2
		if _, err := parse(c.flags(), args); err != nil {
			return nil, err
		}
		if err := c.complete(); err != nil {
			return nil, err
		}
		tests = append(tests, c)
	}
	return tests, nil
}

// complete sizes the payload, and checks the flags.
func (c *fairnessTest) complete() error {
	if c.scenario.mbit() <= 0 || c.window <= 0 {
		return misuse("fair needs a bottleneck and a window")
	}
	// Even a flow that takes the whole link must not run out, with what its buffers hold.
	const spareSeconds, spareMiB = 2, 16
	c.scenario.mib = c.scenario.mbit()*1e6/8*((c.lead+c.warmUp+c.window).Seconds()+spareSeconds)/rig.MiB + spareMiB
	return c.scenario.complete()
}

func fair(ctx context.Context, args []string) error {
	tests, err := parseFair(args)
	if err != nil {
		return err
	}
	pairs, err := parsePairs(tests[0].pairs)
	if err != nil {
		return err
	}
	for _, c := range tests {
		if err := c.runAll(ctx, pairs); err != nil {
			return err
		}
	}
	return nil
}

func parsePairs(names string) (pairs [][]tool, err error) {
	for name := range strings.SplitSeq(names, ",") {
		pair, err := toolsNamed(strings.Split(name, "+"))
		if err != nil {
			return nil, err
		}
		if len(pair) != 2 {
			return nil, misuse("%q is not a pair, such as downpour+tcp-cubic", name)
		}
		pairs = append(pairs, pair)
	}
	return pairs, nil
}

func (c *fairnessTest) runAll(ctx context.Context, pairs [][]tool) error {
	defer c.bench.close()
	if err := c.bench.open(ctx, slices.Concat(pairs...)); err != nil {
		return err
	}
	if err := c.bench.writePayload(ctx, c.scenario); err != nil {
		return err
	}
	for _, pair := range pairs {
		s, err := c.run(ctx, pair)
		if err != nil {
			return err
		}
		if err := c.bench.print(s); err != nil {
			return err
		}
	}
	return nil
}

func (c *fairnessTest) run(ctx context.Context, pair []tool) (shares, error) {
	net, err := c.bench.newNetwork(ctx, c.scenario)
	if err != nil {
		return shares{}, err
	}
	defer net.Close()
	run := c.scenario.name + "-" + pair[0].name + "+" + pair[1].name
	var running []*testnet.Process
	for i, pause := range []time.Duration{c.lead, c.warmUp} {
		flow, err := c.startFlow(ctx, net, fmt.Sprintf("%s-%d", run, i+1), pair[i], c.scenario.Hosts()[i])
		if err != nil {
			return shares{}, err
		}
		running = append(running, flow...)
		if err := sleep(ctx, pause); err != nil {
			return shares{}, err
		}
	}
	s, err := c.measure(ctx, net)
	if err == nil && slices.ContainsFunc(running, (*testnet.Process).Exited) {
		err = fmt.Errorf("a flow ended before the window did; %s", c.bench.seeLogs(run))
	}
	s.Scenario, s.Tools = c.scenario.name, [2]string{pair[0].name, pair[1].name}
	return s, err
}

func (c *fairnessTest) startFlow(ctx context.Context, net *testnet.Network, run string, t tool, to testnet.Host) ([]*testnet.Process, error) {
	j := job{&c.bench, c.scenario, []testnet.Host{to}}
	if err := j.check(t); err != nil {
		return nil, fmt.Errorf("cannot run %s: %w", t.name, err)
	}
	commands := t.commands(j)
	receivers, err := j.startReceivers(ctx, net, run, commands)
	if err != nil {
		return nil, err
	}
	sender, err := j.bench.start(net, run, testnet.Sender, commands.send, commands.asUser)
	return append(receivers, sender), err
}

func (c *fairnessTest) measure(ctx context.Context, net *testnet.Network) (s shares, err error) {
	from := time.Now()
	before, err := net.Counters()
	if err != nil {
		return s, err
	}
	if err := sleep(ctx, c.window); err != nil {
		return s, err
	}
	seconds := time.Since(from).Seconds()
	after, err := net.Counters()
	if err != nil {
		return s, err
	}
	var arrived [2]int64
	for i, h := range c.scenario.Hosts() {
		arrived[i] = after.Arrived[h] - before.Arrived[h]
	}
	for i, bytes := range arrived {
		s.Mbit[i], s.Percent[i] = float64(bytes)*8/1e6/seconds, percent(bytes, arrived[0]+arrived[1])
	}
	s.Jain = jain(s.Mbit[0], s.Mbit[1])
	s.DropPercent = percent(after.Dropped-before.Dropped, after.SentPackets-before.SentPackets)
	return s, nil
}

// jain is 1 for equal rates, and 0.5 if one flow has everything.
func jain(a, b float64) float64 {
	if a+b == 0 {
		return 0
	}
	return (a + b) * (a + b) / (2 * (a*a + b*b))
}
