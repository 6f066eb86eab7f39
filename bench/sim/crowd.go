package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"runtime"
	"slices"
	"time"

	"downpour/internal/testbed/netsim"
	"downpour/internal/testbed/netsim/network"
	"downpour/rate"
)

// The targets of the crowd experiment.
const (
	mostSymbols      = 1.35
	mostFeedbackEach = 400 // bytes, beyond 1% of the data
	mostMemoryEach   = 4 << 10
)

// An experiment is a group whose receivers all lose the same share, each by its own chance.
type experiment struct {
	receivers      int
	megabytes      float64
	mbit           float64
	rtt            time.Duration
	loss, backLoss float64 // percent
	expect         bool
	seed           uint64
}

// parse reads the flags, whose defaults are the published experiment.
func (e *experiment) parse(f *flag.FlagSet, args []string) error {
	f.IntVar(&e.receivers, "receivers", 10_000, "how many receivers")
	f.Float64Var(&e.megabytes, "mb", 32, "size of the file")
	f.Float64Var(&e.mbit, "path", 50, "`Mbit/s` of the bottleneck")
	f.DurationVar(&e.rtt, "rtt", 20*time.Millisecond, "round-trip time")
	f.Float64Var(&e.loss, "loss", 20, "`percent` of packets that each receiver loses")
	f.Float64Var(&e.backLoss, "back-loss", 20, "`percent` of each receiver's reports that are lost")
	f.BoolVar(&e.expect, "expect", true, "tell the sender how many will come")
	f.Uint64Var(&e.seed, "seed", 1, "seed of all random choices")
	if err := f.Parse(args); err != nil {
		return err
	}
	if e.receivers < 1 || min(e.megabytes, e.mbit) <= 0 || e.rtt < 0 || min(e.loss, e.backLoss) < 0 || max(e.loss, e.backLoss) >= 100 {
		return errors.New("it takes a receiver, a size and a rate above 0, and losses from 0 to under 100")
	}
	return nil
}

func (e *experiment) scenario() netsim.Scenario {
	s := netsim.Scenario{
		Seed: e.seed, Bytes: int64(e.megabytes * 1e6), Receivers: netsim.Group(e.receivers, e.loss/100, e.backLoss/100),
		Path: network.Link{Rate: e.mbit * 1e6, Queue: labQueue(e.rtt), Delay: e.rtt / 2},
		Back: network.Link{Delay: e.rtt / 2},
	}
	if e.expect {
		s.Expect = e.receivers
	}
	return s
}

func crowd(out io.Writer, f *flag.FlagSet, args []string) error {
	var e experiment
	if err := e.parse(f, args); err != nil {
		return err
	}
	s := e.scenario()
	r, err := play(s)
	if err != nil {
		return err
	}
	each := func(total int64) float64 { return float64(total) / float64(e.receivers) }
	missed := false
	target := func(what, format string, got, most float64) {
		fmt.Fprintf(out, "%-46s"+format+" (at most "+format+")\n", what, got, most)
		missed = missed || got > most
	}
	target("symbols, times the file's", "%.3f", r.Overhead(), mostSymbols)
	target("feedback beyond 1% of the data, bytes each", "%.0f", each(r.Feedback-r.Sent/100), mostFeedbackEach)
	target("reports waiting in the sender's socket", "%.0f", float64(r.SocketPeak+r.SocketDrops), netsim.SocketSize)
	target("sender's memory, bytes each", "%.0f", each(senderMemory(s, r.Started+(r.Ended-r.Started)/10)), mostMemoryEach)

	lags, finished := prefixLags(r)
	fmt.Fprintf(out, "%-46s%.2f, of %.0f bytes in all\n", "reports from each", each(int64(r.Reports)), each(r.Feedback))
	fmt.Fprintf(out, "%-46smedian %s, 99%% %s, worst %s\n", "prefix behind the ideal",
		brief(lags[len(lags)/2]), brief(lags[len(lags)*99/100]), brief(lags[len(lags)-1]))
	fmt.Fprintf(out, "%-46sgathering %s, sending %s, ending %s; the limit is %s\n", "time", brief(r.Started),
		brief(finished-r.Started), brief(r.Ended-finished), brief(netsim.Shortest(s.Bytes, rate.Rate(s.Path.Rate), e.loss/100)))
	if missed {
		return errors.New("a target was missed")
	}
	return nil
}

// prefixLags returns, in order, how much later than ideal each receiver had each
// prefix, and when the last receiver finished.
func prefixLags(r *netsim.Result) (lags []time.Duration, finished time.Duration) {
	for _, o := range r.Receivers {
		for n, ideal := range o.Ideal {
			lags = append(lags, o.Prefix[n]-ideal)
		}
		finished = max(finished, o.Finished)
	}
	slices.Sort(lags)
	return lags, finished
}

// senderMemory plays a scenario up to some time, and returns the heap that killing its sender then frees.
func senderMemory(s netsim.Scenario, at time.Duration) int64 {
	s.Limit = at
	w := netsim.NewWorld(s)
	w.Run()
	before := liveHeap()
	w.KillSender()
	defer runtime.KeepAlive(w)
	return before - liveHeap()
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
