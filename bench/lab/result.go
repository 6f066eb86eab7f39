//go:build linux

package main

import (
	"fmt"
	"strings"

	"downpour/bench/internal/rig"
	"downpour/bench/internal/testnet"
)

// A result is one tool's run. Times are in seconds.
type result struct {
	Scenario string `json:"scenario"`
	Tool     string `json:"tool"`
	Skipped  string `json:"skipped,omitempty"`
	Failed   string `json:"failed,omitempty"`
	TimedOut bool   `json:"timed_out,omitempty"`

	Seconds float64 `json:"seconds"`
	Limit   float64 `json:"limit"` // what the link allows, or 0
	// With a slow receiver, these are the time and the limit of all the others.
	OthersSeconds float64 `json:"others_seconds,omitempty"`
	OthersLimit   float64 `json:"others_limit,omitempty"`
	// Goodput is in Mbit/s. After a time-out it is a ceiling: all that reached the
	// worst-off receiver counts, of use or not.
	Goodput float64 `json:"goodput"`

	Wire          float64 `json:"wire"`           // bytes sent for each byte of payload
	WireBytes     int64   `json:"wire_bytes"`     // of Ethernet frames
	FeedbackBytes int64   `json:"feedback_bytes"` // of IP packets, from all receivers
	Packets       int64   `json:"packets"`
	Drops         int64   `json:"drops"`      // at the path's queue and the policer
	CardDrops     int64   `json:"card_drops"` // packets that the sender's own card refused
	Overrun       int64   `json:"overrun"`    // packets that the lab itself lost
	// OwnLoss is Drops as a percent of Packets. The path's random loss is not in it.
	OwnLoss float64 `json:"own_loss"`

	// The receivers' figures are those of the costliest one.
	SenderCPU         float64 `json:"sender_cpu"`
	ReceiverCPU       float64 `json:"receiver_cpu"`
	SenderCPUPerGiB   float64 `json:"sender_cpu_per_gib"`
	ReceiverCPUPerGiB float64 `json:"receiver_cpu_per_gib"`
	SenderRSS         int64   `json:"sender_rss"`
	ReceiverRSS       int64   `json:"receiver_rss"`
}

func (r *result) addTraffic(j job, c testnet.Counters) {
	r.WireBytes, r.Packets, r.Drops, r.Overrun = c.Sent, c.SentPackets, c.Dropped, c.Overrun
	r.FeedbackBytes, r.OwnLoss = c.Feedback, percent(c.Dropped, c.SentPackets)
	r.CardDrops = c.CardDropped
	r.Wire = float64(r.WireBytes) / float64(j.scenario.bytes())
	delivered := float64(j.scenario.bytes())
	for _, h := range j.hosts {
		if r.TimedOut {
			delivered = min(delivered, float64(c.Arrived[h])*udpShare)
		}
	}
	r.Goodput = delivered * 8 / 1e6 / r.Seconds
}

// addUsage stops the processes that still run, since only then is their usage known.
func (r *result) addUsage(j job, sender *testnet.Process, receivers []*testnet.Process) {
	sender.Stop()
	r.SenderCPU, r.SenderRSS = sender.CPU.Seconds(), sender.PeakRSS
	for _, p := range receivers {
		p.Stop()
		r.ReceiverCPU, r.ReceiverRSS = max(r.ReceiverCPU, p.CPU.Seconds()), max(r.ReceiverRSS, p.PeakRSS)
	}
	gib := j.scenario.mib / 1024
	r.SenderCPUPerGiB, r.ReceiverCPUPerGiB = r.SenderCPU/gib, r.ReceiverCPU/gib
}

func (r result) String() string {
	var line strings.Builder
	add := func(format string, args ...any) { fmt.Fprintf(&line, format, args...) }
	add("%-12s %-13s ", r.Scenario, r.Tool)
	switch {
	case r.Skipped != "":
		return line.String() + "skipped: " + r.Skipped
	case r.Failed != "":
		add("%s", r.Failed)
	case r.Limit > 0:
		add("%6.2f s %6.2f x limit", r.Seconds, r.Seconds/r.Limit)
	default:
		add("%6.2f s %7.0f Mbit/s", r.Seconds, r.Goodput)
	}
	add("  wire %.3f  feedback %.2f%%  own loss %.2f%%", r.Wire, percent(r.FeedbackBytes, r.WireBytes), r.OwnLoss)
	add("  sender %.2f s (%.1f s/GiB) %d MiB", r.SenderCPU, r.SenderCPUPerGiB, r.SenderRSS/rig.MiB)
	add("  receiver %.2f s (%.1f s/GiB) %d MiB", r.ReceiverCPU, r.ReceiverCPUPerGiB, r.ReceiverRSS/rig.MiB)
	if r.OthersLimit > 0 {
		add("  others %.2f s %.2f x limit", r.OthersSeconds, r.OthersSeconds/r.OthersLimit)
	}
	if r.CardDrops > 0 {
		add("  (the sender's card refused %d packets)", r.CardDrops)
	}
	if r.Overrun > 0 {
		add("  (the lab itself lost %d packets)", r.Overrun)
	}
	return line.String()
}

func percent(part, whole int64) float64 { return 100 * float64(part) / float64(max(1, whole)) }
