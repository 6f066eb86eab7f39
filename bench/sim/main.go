// Command sim runs experiments on the protocol cores in virtual time. docs/design/simulator.md
// and docs/design/repair.md have the results, which depend on the seed and not on the machine.
//
//	go run ./bench/sim crowd [-receivers 10000] [-expect=false]   the published experiment, against its targets
//	go run ./bench/sim plot [-receivers 10000] [-out FILE]        bytes sent against group size
//	go run ./bench/sim race [-seeds 5]                            the lab's scenarios
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"time"

	"downpour/internal/protocol/sendcore"
	"downpour/internal/testbed/netsim"
)

func main() {
	if err := run(os.Stdout, os.Args[1:]); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "sim:", err)
		os.Exit(1)
	}
}

func run(out io.Writer, args []string) error {
	commands := map[string]func(io.Writer, *flag.FlagSet, []string) error{"crowd": crowd, "plot": plot, "race": race}
	if len(args) == 0 || commands[args[0]] == nil {
		return errors.New("say which experiment to run: crowd, plot or race")
	}
	return commands[args[0]](out, flag.NewFlagSet(args[0], flag.ContinueOnError), args[1:])
}

// play runs a scenario in which every receiver must finish.
func play(s netsim.Scenario) (*netsim.Result, error) {
	r := netsim.Run(s)
	for i := range r.Receivers {
		if !r.Receivers[i].Is(sendcore.Done) {
			return nil, fmt.Errorf("receiver %d of %d did not finish, with seed %d", i, len(r.Receivers), s.Seed)
		}
	}
	return r, nil
}

func percent(part, whole int64) float64 { return 100 * float64(part) / float64(whole) }

func brief(d time.Duration) string { return fmt.Sprintf("%.2f s", d.Seconds()) }
