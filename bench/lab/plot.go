//go:build linux

package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"downpour/bench/chart"
)

func plot(ctx context.Context, args []string) error {
	s, err := scenarioNamed("wan")
	if err != nil {
		return err
	}
	var b bench
	f := flag.NewFlagSet("plot", flag.ContinueOnError)
	b.bind(f)
	s.bindPath(f)
	s.bindTransfer(f)
	names := f.String("tools", "downpour,downpour-udt,peers", "the tools to draw")
	losses := f.String("losses", "0,1,2,5,10,20,30", "the `percents` to measure at")
	timeout := f.Duration("timeout", 30*time.Second, "when to give a tool up, and draw what reached the receiver")
	out := f.String("out", "docs/goodput.svg", "the `file` to write")
	if err := parseOnlyFlags(f, args); err != nil {
		return err
	}
	tools, err := s.toolsFor(*names)
	if err != nil {
		return err
	}
	trials, err := lossTrials(s, tools, *losses)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(*out), 0o755); err != nil {
		return err
	}
	defer b.close()
	if err := b.open(ctx, tools); err != nil {
		return err
	}
	results := make([][]result, len(trials))
	for i, h := range trials {
		if results[i], err = b.runTrial(ctx, h, *timeout); err != nil {
			return err
		}
	}
	return os.WriteFile(*out, goodputChart(trials, results).SVG(), 0o644)
}

func lossTrials(s scenario, tools []tool, losses string) (trials []trial, err error) {
	if s.mbit() == 0 {
		return nil, misuse("plot needs a rate: give -nic or -path")
	}
	for loss := range strings.SplitSeq(losses, ",") {
		if s.Loss, err = strconv.ParseFloat(loss, 64); err != nil {
			return nil, misuse("-losses takes numbers, not %q", loss)
		}
		s.name = "loss-" + loss
		if err := s.complete(); err != nil {
			return nil, err
		}
		trials = append(trials, trial{s, tools})
	}
	return trials, nil
}

// goodputChart draws the results of each trial. A run that failed outright has no point.
func goodputChart(trials []trial, results [][]result) chart.Chart {
	first := trials[0].scenario
	c := chart.Chart{
		Title: fmt.Sprintf("Goodput against loss: %g MiB over %g Mbit/s, %v round trip", first.mib, first.mbit(), first.RTT),
		Note:  "Hollow points did not finish in time. They count all that reached the receiver, so they are ceilings.",
		X:     chart.Axis{Label: "Packets lost (%)"},
		Y:     chart.Axis{Label: "Goodput (Mbit/s)"},
	}
	limit := chart.Line{Name: "The link's limit", Dashed: true}
	for _, h := range trials {
		limit.Points = append(limit.Points, chart.Point{X: h.scenario.Loss, Y: h.scenario.goodput(first.mbit())})
	}
	c.Lines = append(c.Lines, limit)
	for i, t := range trials[0].tools {
		line := chart.Line{Name: t.title}
		for k, h := range trials {
			if r := results[k][i]; r.Skipped == "" && (r.Failed == "" || r.TimedOut) {
				line.Points = append(line.Points, chart.Point{X: h.scenario.Loss, Y: r.Goodput, Hollow: r.TimedOut})
			}
		}
		if len(line.Points) > 0 {
			c.Lines = append(c.Lines, line)
		}
	}
	return c
}
