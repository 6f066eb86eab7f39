//go:build linux

package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"time"

	"downpour/bench/internal/rig"
	"downpour/bench/internal/testnet"
)

// daemonGrace lets receivers that never exit close their files.
const daemonGrace = 200 * time.Millisecond

var errUnfinished = errors.New("downpour did not finish every run")

// raceOptions are race's flags as they apply to one scenario.
type raceOptions struct {
	bench    bench
	scenario scenario
	tools    string
	timeout  time.Duration
}

func (o *raceOptions) flags() *flag.FlagSet {
	f := flag.NewFlagSet("race", flag.ContinueOnError)
	o.bench.bind(f)
	o.scenario.bindPath(f)
	o.scenario.bindLoss(f)
	o.scenario.bindTransfer(f)
	f.StringVar(&o.tools, "tools", "downpour,peers", "the tools to run; \"peers\" stands for the scenario's")
	f.DurationVar(&o.timeout, "timeout", 0, "when to give a tool up (default a minute, or more for a long scenario)")
	return f
}

// A trial is a scenario with the tools that run in it.
type trial struct {
	scenario scenario
	tools    []tool
}

func toolsOf(trials []trial) (all []tool) {
	for _, h := range trials {
		all = append(all, h.tools...)
	}
	return all
}

// parseTrial lays the flags over a named scenario.
func parseTrial(name string, args []string) (h trial, err error) {
	var o raceOptions
	if o.scenario, err = scenarioNamed(name); err != nil {
		return h, err
	}
	if _, err := parse(o.flags(), args); err != nil {
		return h, err
	}
	if err := o.scenario.complete(); err != nil {
		return h, err
	}
	tools, err := o.scenario.toolsFor(o.tools)
	return trial{o.scenario, tools}, err
}

func race(ctx context.Context, args []string) error {
	var o raceOptions
	names, err := parse(o.flags(), args)
	if err != nil {
		return err
	}
	if len(names) == 0 {
		names = []string{"custom"}
	}
	var trials []trial
	for _, name := range names {
		h, err := parseTrial(name, args)
		if err != nil {
			return err
		}
		trials = append(trials, h)
	}
	defer o.bench.close()
	if err := o.bench.open(ctx, toolsOf(trials)); err != nil {
		return err
	}
	var failure error
	for _, h := range trials {
		results, err := o.bench.runTrial(ctx, h, cmp.Or(o.timeout, h.scenario.patience()))
		if err != nil {
			return err
		}
		for i, r := range results {
			if h.tools[i].ours() && r.Failed != "" {
				failure = errUnfinished
			}
		}
	}
	return failure
}

// runTrial prints and returns a result for each tool.
func (b *bench) runTrial(ctx context.Context, h trial, timeout time.Duration) ([]result, error) {
	if err := b.writePayload(ctx, h.scenario); err != nil {
		return nil, err
	}
	var results []result
	for _, t := range h.tools {
		r, err := job{b, h.scenario, h.scenario.Hosts()}.run(ctx, t, timeout)
		if err != nil {
			return nil, err
		}
		if err := b.print(r); err != nil {
			return nil, err
		}
		results = append(results, r)
	}
	return results, nil
}

// run times a tool from the start of its sender until that has exited, and with it
// every receiver that exits by itself. An error is the lab's; the tool's are in the result.
func (j job) run(ctx context.Context, t tool, timeout time.Duration) (result, error) {
	r := result{Scenario: j.scenario.name, Tool: t.name, Limit: j.scenario.limit(j.scenario.Slow)}
	if err := j.check(t); err != nil {
		r.Skipped = err.Error()
		return r, nil
	}
	net, err := j.bench.newNetwork(ctx, j.scenario)
	if err != nil {
		return r, err
	}
	defer net.Close()
	c, run := t.commands(j), j.scenario.name+"-"+t.name
	touched, err := touchMemory(j.scenario)
	if err != nil {
		return r, err
	}
	defer touched.Close()
	receivers, err := j.startReceivers(ctx, net, run, c)
	if err != nil {
		return r, err
	}
	started := time.Now()
	sender, err := j.bench.start(net, run, testnet.Sender, c.send, c.asUser)
	if err != nil {
		return r, err
	}
	awaited := []*testnet.Process{sender}
	if !c.daemon {
		awaited = append(awaited, receivers...)
	}
	if r.TimedOut, err = j.await(ctx, net, awaited, timeout); err != nil {
		return r, err
	}
	r.Seconds = time.Since(started).Seconds()
	counters, err := net.Counters()
	if err != nil {
		return r, err
	}
	if c.daemon {
		time.Sleep(daemonGrace)
	}
	r.addTraffic(j, counters)
	r.addUsage(j, sender, receivers)
	if failure := j.verify(r, awaited); failure != nil {
		r.Failed = fmt.Sprintf("%v; %s", failure, j.bench.seeLogs(run))
	} else if j.scenario.Slow > 0 && len(receivers) > 1 && !c.daemon {
		last := slices.MaxFunc(receivers[:len(receivers)-1], func(a, b *testnet.Process) int { return a.Ended.Compare(b.Ended) })
		r.OthersSeconds, r.OthersLimit = last.Ended.Sub(started).Seconds(), j.scenario.limit(0)
	}
	return r, nil
}

// await waits until the processes have ended, the sender has failed or the time is
// up. Meanwhile it halves and restores the link.
func (j job) await(ctx context.Context, net *testnet.Network, processes []*testnet.Process, timeout time.Duration) (timedOut bool, err error) {
	var halve, restore <-chan time.Time
	if j.scenario.halveFor > 0 {
		halve = time.After(j.scenario.halveAt)
	}
	deadline, sender := time.After(timeout), processes[0]
	for len(processes) > 0 && err == nil {
		select {
		case <-processes[0].Done():
			if processes = processes[1:]; sender.Code != 0 {
				return false, nil
			}
		case <-halve:
			restore, err = time.After(j.scenario.halveFor), net.Scale(0.5)
		case <-restore:
			err = net.Scale(1)
		case <-deadline:
			return true, nil
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return false, err
}

// verify returns what went wrong with a run whose processes have all been stopped.
func (j job) verify(r result, awaited []*testnet.Process) error {
	if r.TimedOut {
		return fmt.Errorf("not done in %.0f s", r.Seconds)
	}
	for i, p := range awaited {
		if p.Code != 0 {
			return fmt.Errorf("%s ended with %d", testnet.Host(i), p.Code)
		}
	}
	for _, h := range j.hosts {
		if missing, err := rig.Compare(j.bench.in(), j.bench.out(h)); err != nil {
			return err
		} else if missing > 0 {
			return fmt.Errorf("%s lacks %d files or folders", h, missing)
		}
	}
	return nil
}
