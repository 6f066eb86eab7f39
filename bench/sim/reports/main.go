//go:build linux

// Command reports records the reports of real lossy transfers on a private network, and
// measures how they compress. It needs what bench/lab needs, and tcpdump.
//
//	go run ./bench/sim/reports [-downpour PATH] [-samples FILE]
//
// With -samples it also writes some of them, in the form of internal/protocol/wire/reports.hex.
// That file is part of the wire format: a release that replaced it could not read earlier ones' reports.
package main

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/signal"
	"syscall"
	"time"

	"downpour/bench/internal/rig"
	"downpour/bench/internal/testnet"
	"downpour/internal/protocol/wire"
)

// A scenario is a transfer to record.
type scenario struct {
	name string
	mib  int64
	testnet.Config
}

const queue = 50 * time.Millisecond

var scenarios = []scenario{
	{"1 receiver, 100 Mbit/s, 100 ms, 2% loss", 64, testnet.Config{Receivers: 1, Path: 100, RTT: 2 * queue, Queue: queue, Loss: 2}},
	{"4 receivers, 100 Mbit/s, 5% loss", 48, testnet.Config{Receivers: 4, NIC: 100, Queue: queue, Loss: 5}},
	{"12 receivers, 30 Mbit/s, 10% loss each way", 16, testnet.Config{Receivers: 12, NIC: 30, Queue: queue, Loss: 10, BackLoss: 10}},
}

// These are how many samples each scenario gives: of joins and outcomes, and of other reports. They
// are few because the program learns them all at every start, which takes about a millisecond.
const messageSamples, otherSamples = 8, 24

func main() {
	testnet.RunHelper()
	program := flag.String("downpour", "", "`path` of the downpour program (default: build the checkout's)")
	samples := flag.String("samples", "", "`file` to write samples to")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, *program, *samples)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "reports:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, program, samplesPath string) error {
	dir, err := os.MkdirTemp("", "downpour-reports-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if program, err = rig.Binary(ctx, program, dir); err != nil {
		return err
	}
	fmt.Printf("%-44s %-10s %7s %6s %8s %6s %6s\n", "bytes a report", "model", "reports", "raw", "built-in", "sent", "saved")
	var samples [][]byte
	for _, s := range scenarios {
		capture, err := s.record(ctx, program, dir)
		if err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		reports, err := replay(capture)
		if err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		printSizes(s.name, "any", reports, func(report) bool { return true })
		printSizes("", "their own", reports, func(r report) bool { return r.adapted })
		samples = append(samples, choose(reports)...)
	}
	if samplesPath == "" {
		return nil
	}
	// Unshuffled, the model would end up tuned to the last scenario.
	rand.Shuffle(len(samples), func(i, j int) { samples[i], samples[j] = samples[j], samples[i] })
	var text []byte
	for _, sample := range samples {
		text = fmt.Appendf(text, "%x\n", sample)
	}
	return os.WriteFile(samplesPath, text, 0o644)
}

func printSizes(name, model string, reports []report, counts func(report) bool) {
	var n, raw, builtIn, sent float64
	for _, r := range reports {
		if counts(r) {
			n, raw, builtIn, sent = n+1, raw+float64(len(r.message)), builtIn+float64(r.builtIn), sent+float64(r.sent)
		}
	}
	if n > 0 {
		fmt.Printf("%-44s %-10s %7.0f %6.1f %8.1f %6.1f %5.1f%%\n", name, model, n, raw/n, builtIn/n, sent/n, 100*(1-sent/builtIn))
	}
}

// choose draws samples. Joins and outcomes get their own share, being most of what a crowd says.
// Their labels are replaced, since they name this machine.
func choose(reports []report) (samples [][]byte) {
	left := map[bool]int{true: messageSamples, false: otherSamples}
	for _, i := range rand.Perm(len(reports)) {
		var r wire.Report
		if r.Parse(reports[i].message) == nil && left[r.Joining || r.Done] > 0 {
			left[r.Joining || r.Done]--
			r.Hello.Label = fmt.Sprintf("%s%d", [...]string{"node", "host-", "pc", "server-"}[i%4], rand.IntN(200))
			samples = append(samples, r.Append(nil))
		}
	}
	return samples
}
