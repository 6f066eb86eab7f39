//go:build linux

// Command lab measures Downpour and its peers on a private network, and checks every byte.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"downpour/bench/internal/testnet"
)

const usage = `The lab measures Downpour and its peers on a private network, and checks every byte.
It needs root, iproute2, nftables and ethtool; the peers are uftp, udpcast, zstd and socat.

  lab list                         the scenarios and the tools
  lab race [SCENARIO]... [FLAGS]   time each tool; flags change the scenario, or make one
  lab table [SCENARIO]... [FLAGS]  run the races of the docs, and print one Markdown table
  lab fair [SCENARIO]... [FLAGS]   how two flows share a bottleneck, or each scenario's path
  lab plot [FLAGS]                 measure and draw goodput against loss

-h after a command lists its flags. All hosts share this machine's cores, so run nothing else.
`

// errUsage is returned once the reason has been printed.
var errUsage = errors.New("wrong usage")

func main() {
	testnet.RunHelper()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:])
	stop()
	switch {
	case err == nil, errors.Is(err, flag.ErrHelp):
	case errors.Is(err, errUsage):
		os.Exit(2)
	default:
		fmt.Fprintln(os.Stderr, "lab:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string) error {
	commands := map[string]func(context.Context, []string) error{"list": list, "race": race, "table": table, "fair": fair, "plot": plot}
	if len(args) == 0 || commands[args[0]] == nil {
		fmt.Fprint(os.Stderr, usage)
		return errUsage
	}
	return commands[args[0]](ctx, args[1:])
}

// parse reads flags wherever they stand, and returns the other words.
func parse(flags *flag.FlagSet, args []string) (words []string, err error) {
	for {
		if err := flags.Parse(args); err != nil {
			return nil, errors.Join(errUsage, err)
		}
		if flags.NArg() == 0 {
			return words, nil
		}
		words, args = append(words, flags.Arg(0)), flags.Args()[1:]
	}
}

// parseOnlyFlags is parse for a command that takes no other words.
func parseOnlyFlags(flags *flag.FlagSet, args []string) error {
	words, err := parse(flags, args)
	if len(words) > 0 {
		return misuse("%s takes only flags, not %q", flags.Name(), words[0])
	}
	return err
}

func misuse(format string, args ...any) error {
	fmt.Fprintf(os.Stderr, "lab: "+format+"\n", args...)
	return errUsage
}
