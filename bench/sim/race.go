package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"time"

	"downpour/internal/testbed/netsim"
	"downpour/internal/testbed/netsim/network"
	"downpour/rate"
)

// ipShare is the part of a full Ethernet frame that is IP. The lab's rates count frames.
const ipShare = 1500.0 / 1514

// A labScenario mirrors the scenario of the same name in bench/lab.
type labScenario struct {
	name       string
	mib        int64
	receivers  int
	card, path float64 // Mbit/s; one of them is 0
	rtt        time.Duration
	loss       float64
}

var labScenarios = []labScenario{
	{"clean", 512, 2, 1000, 0, 0, 0},
	{"lossy", 128, 8, 200, 0, 0, 0.05},
	{"crowd", 32, 32, 50, 0, 0, 0.2},
	{"wan", 128, 1, 0, 100, 100 * time.Millisecond, 0},
	{"wan-lossy", 128, 1, 0, 100, 100 * time.Millisecond, 0.02},
	{"satellite", 64, 4, 0, 30, 600 * time.Millisecond, 0.03},
}

func labQueue(rtt time.Duration) time.Duration { return max(20*time.Millisecond, rtt/2) }

func (h labScenario) scenario(seed uint64) netsim.Scenario {
	return netsim.Scenario{
		Seed: seed, Bytes: h.mib << 20, Expect: h.receivers, Receivers: netsim.Group(h.receivers, h.loss, 0),
		Card: rate.Rate(h.card * 1e6 * ipShare),
		Path: network.Link{Rate: h.path * 1e6 * ipShare, Queue: labQueue(h.rtt), Delay: h.rtt / 2},
		Back: network.Link{Delay: h.rtt / 2},
	}
}

func race(out io.Writer, f *flag.FlagSet, args []string) error {
	seeds := f.Uint64("seeds", 5, "how many runs of each scenario; the one with the median time is shown")
	if err := f.Parse(args); err != nil {
		return err
	}
	if *seeds == 0 {
		return errors.New("-seeds must be at least 1")
	}
	fmt.Fprintln(out, "scenario       time  x limit  worst  sent  feedback")
	for _, h := range labScenarios {
		var results []*netsim.Result
		for seed := range *seeds {
			r, err := play(h.scenario(seed))
			if err != nil {
				return fmt.Errorf("%s: %w", h.name, err)
			}
			results = append(results, r)
		}
		slices.SortFunc(results, func(a, b *netsim.Result) int { return int((a.Ended - b.Ended).Milliseconds()) })
		r, worst := results[len(results)/2], results[len(results)-1]
		limit := netsim.Shortest(h.mib<<20, rate.Rate((h.card+h.path)*1e6*ipShare), h.loss).Seconds()
		fmt.Fprintf(out, "%-10s %8s  %7.3f  %5.3f  %4.2f  %7.2f%%\n", h.name, brief(r.Ended), r.Ended.Seconds()/limit,
			worst.Ended.Seconds()/limit, float64(r.Sent)/float64(h.mib<<20), percent(r.Feedback, r.Sent))
	}
	return nil
}
