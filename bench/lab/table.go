//go:build linux

package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"downpour/bench/internal/rig"
)

// published are the races of the docs, each with its strongest peers.
var published = []struct{ scenario, peers string }{
	{"office", "udpcast"},
	{"clean", "udpcast,uftp"},
	{"lossy", "udpcast"},
	{"crowd", "udpcast-fec"},
	{"hundred", "udpcast"},
	{"one-way", "udpcast-fec"},
	{"small-files", "udpcast"},
	{"real", "udpcast-zstd"},
	{"non-root", "downpour-user"},
	{"flat-out", "tcp-cubic"},
	{"wan", "tcp-bbr"},
	{"wan-lossy", "tcp-bbr"},
	{"satellite", "udpcast-fec"},
	{"wifi", "tcp-bbr"},
	{"mobile", "tcp-bbr"},
	{"shallow", "tcp-bbr"},
	{"policer", "tcp-bbr"},
	{"cloud", "chain"},
}

// A peer is stopped at peerLimits times the limit, but not before peerSeconds. That bounds the table's time.
const peerLimits, peerSeconds = 3, 20

// publishedTrials returns the trials of the named scenarios, or all the published ones.
// In the list of tools, "peers" stands for a race's published peers if it has any.
func publishedTrials(names []string, tools string) (trials []trial, err error) {
	var all []string
	peers := map[string]string{}
	for _, race := range published {
		all, peers[race.scenario] = append(all, race.scenario), race.peers
	}
	if len(names) == 0 {
		names = all
	}
	for _, name := range names {
		h, err := parseTrial(name, []string{"-tools", strings.ReplaceAll(tools, "peers", cmp.Or(peers[name], "peers"))})
		if err != nil {
			return nil, err
		}
		trials = append(trials, h)
	}
	return trials, nil
}

// table prints the table at the end, and each run meanwhile on standard error.
func table(ctx context.Context, args []string) error {
	b := bench{progress: os.Stderr}
	f := flag.NewFlagSet("table", flag.ContinueOnError)
	b.bind(f)
	toolNames := f.String("tools", "downpour,peers", "the tools to run; \"peers\" stands for the scenario's strongest")
	tries := f.Int("tries", 1, "run each tool so many times, and show the run with the median time")
	names, err := parse(f, args)
	if err != nil {
		return err
	}
	if *tries < 1 {
		return misuse("-tries must be at least 1")
	}
	trials, err := publishedTrials(names, *toolNames)
	if err != nil {
		return err
	}
	defer b.close()
	if err := b.open(ctx, toolsOf(trials)); err != nil {
		return err
	}
	rows, err := b.tableRows(ctx, trials, *tries)
	if rows != "" {
		fmt.Printf("All hosts share %s. A receiver's figures are those of the costliest one.\n\n", rig.Machine())
		fmt.Print(rig.TableHead("Race", "Limit", "Tool", "Time", "Times the limit", "Own loss",
			"Sender's CPU, s/GiB", "Receiver's CPU, s/GiB", "Receiver's memory"), rows)
	}
	return err
}

// tableRows returns the rows that it has, even with an error.
func (b *bench) tableRows(ctx context.Context, trials []trial, tries int) (rows string, failure error) {
	for _, h := range trials {
		if err := b.writePayload(ctx, h.scenario); err != nil {
			return rows, err
		}
		race, limit := h.scenario.name+": "+h.scenario.summary(), ""
		if seconds := h.scenario.limit(0); seconds > 0 {
			limit = fmt.Sprintf("%.2f s", seconds)
		}
		for _, t := range h.tools {
			r, err := b.medianRun(ctx, h.scenario, t, tries)
			if err != nil {
				return rows, err
			}
			if t.ours() && r.Failed != "" {
				failure = errUnfinished
			}
			rows += rig.TableRow(append([]string{race, limit, t.titleWithVersion(ctx)}, r.cells(h.scenario)...)...)
			race, limit = "", ""
		}
	}
	return rows, failure
}

// medianRun returns the run with the median time. A failure of Downpour's is never left out.
func (b *bench) medianRun(ctx context.Context, s scenario, t tool, tries int) (result, error) {
	timeout := s.patience()
	if !t.ours() {
		timeout = time.Duration(max(peerSeconds, peerLimits*s.limit(0))) * time.Second
	}
	var runs []result
	for range tries {
		r, err := job{b, s, s.Hosts()}.run(ctx, t, timeout)
		if err != nil {
			return r, err
		}
		if err := b.print(r); err != nil || t.ours() && r.Failed != "" {
			return r, err
		}
		runs = append(runs, r)
	}
	return median(runs), nil
}

// median counts a failed run as slower than any other.
func median(runs []result) result {
	seconds := func(r result) float64 {
		if r.Failed != "" {
			return math.Inf(1)
		}
		return r.Seconds
	}
	slices.SortFunc(runs, func(a, b result) int { return cmp.Compare(seconds(a), seconds(b)) })
	return runs[len(runs)/2]
}

// cells returns the columns from Time on. Own loss is blank on a path that drops nothing for being full.
func (r result) cells(s scenario) []string {
	cells := make([]string, 6)
	switch {
	case r.Skipped != "":
		cells[0] = "not run"
		return cells
	case r.TimedOut:
		cells[0] = fmt.Sprintf("over %.0f s", r.Seconds)
		return cells
	case r.Failed != "":
		cells[0] = "failed"
		return cells
	}
	cells[0] = fmt.Sprintf("%.2f s", r.Seconds)
	if r.Limit > 0 {
		cells[1] = fmt.Sprintf("%.2f", r.Seconds/r.Limit)
	}
	if max(s.Path, s.Policer) > 0 {
		cells[2] = fmt.Sprintf("%.1f%%", r.OwnLoss)
	}
	cells[3], cells[4] = fmt.Sprintf("%.1f", r.SenderCPUPerGiB), fmt.Sprintf("%.1f", r.ReceiverCPUPerGiB)
	cells[5] = fmt.Sprint(r.ReceiverRSS/rig.MiB, " MiB")
	return cells
}

// titleWithVersion leaves out the versions of drivers, which the lab cannot know.
func (t tool) titleWithVersion(ctx context.Context) string {
	var version string
	switch t.family {
	case "socat":
		version = rig.Kernel()
	case "uftp":
		version = rig.Version(ctx, "uftp")
	case "udp-sender":
		version = rig.Version(ctx, "udpcast")
	default:
		return t.title
	}
	if t.name == "udpcast-zstd" {
		version = rig.Version(ctx, "zstd") + ", " + version
	}
	if strings.HasPrefix(version, t.title) {
		return version
	}
	return t.title + " (" + version + ")"
}
