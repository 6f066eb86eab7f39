package main

import (
	"time"

	"github.com/spf13/pflag"

	"downpour/cmd/downpour/internal/config"
	"downpour/cmd/downpour/internal/display"
	"downpour/internal/base/units"
	"downpour/keyfile"
	"downpour/sender"
)

// standardStream stands for stdin or stdout where a path is expected.
const standardStream = "-"

// outputFlags are taken by every command.
type outputFlags struct{ json, quiet, verbose bool }

func (f *outputFlags) register(flags *pflag.FlagSet) {
	pathFlag(flags, new(string), "config", "read settings from this TOML `FILE`")
	flags.BoolVar(&f.json, "json", false, "print events on stdout, one JSON object a line")
	flags.BoolVarP(&f.quiet, "quiet", "q", false, "print only warnings and errors")
	flags.BoolVarP(&f.verbose, "verbose", "v", false, "print more detail, such as digests and every receiver's result")
	config.Rivals(flags, "quiet", "verbose")
}

func (f outputFlags) level() display.Level {
	switch {
	case f.quiet:
		return display.Quiet
	case f.verbose:
		return display.Verbose
	}
	return display.Normal
}

// networkFlags are taken by every command that sends or receives. As in the
// libraries' options, zero stands for the default.
type networkFlags struct {
	iface, keyFile, metrics string
	timeout                 time.Duration
	memory                  int64
	noOffload               bool
}

func (f *networkFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.iface, "interface", "", "use only the network interface with this `NAME|IP`")
	pathFlag(flags, &f.keyFile, "key", "encrypt and authenticate every packet with the group key in `FILE`")
	parsedFlag(flags, &f.timeout, positive(units.ParseDuration), "timeout",
		"give up when the other side is silent for `D`; if given, also limits the wait for it to appear").DefValue = "60s"
	parsedFlag(flags, &f.memory, positive(units.ParseSize), "memory",
		"use at most about `SIZE` of memory").DefValue = units.Size(sender.DefaultMemory)
	flags.BoolVar(&f.noOffload, "no-offload", false, "turn off UDP offloads (GSO and GRO), for a network driver that damages packets")
	parsedFlag(flags, &f.metrics, parseTCPAddress, "metrics", "serve Prometheus metrics at `ADDR`, such as 127.0.0.1:9477")
}

// loadKey returns the group key, or nil if no file is named.
func loadKey(path string) ([]byte, error) {
	if path == "" {
		return nil, nil
	}
	key, err := keyfile.LoadGroupKey(path)
	if err != nil {
		return nil, usageError{err}
	}
	return key, nil
}

// placeFlags say where transfers and their resume state are.
type placeFlags struct{ out, state string }

func (f *placeFlags) register(flags *pflag.FlagSet, defaultOut, usage string) {
	f.out = defaultOut
	pathFlag(flags, &f.out, "out", usage).DefValue = defaultOut
	pathFlag(flags, &f.state, "state", "keep the state for resuming under this `DIR` instead of under --out")
}
