package main

import (
	"context"
	"math"
	"os"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"downpour/cmd/downpour/internal/config"
	"downpour/cmd/downpour/internal/display"
	"downpour/cmd/downpour/internal/events"
	"downpour/internal/base/units"
	"downpour/keyfile"
	"downpour/sender"
)

// defaultGroup is shown in help. The libraries choose it when no address is given.
const defaultGroup = "239.255.77.77:7777"

// Bounds that the flags are checked against before the sender applies its own.
const (
	maxReceivers, maxTTL, maxDSCP = 1_000_000, 255, 63
	minMTU, maxMTU                = 68, 65535
)

type sendFlags struct {
	networkFlags
	options  sender.Options
	signFile string
}

func sendCommand(s *session) *cobra.Command {
	var f sendFlags
	cmd := &cobra.Command{
		Use:   "send PATH...",
		Short: "Send files, folders, a block device or standard input",
		Long: `Send files, folders, a block device, or standard input (-) to every receiver
that listens. Each path arrives under its base name: /srv/data arrives as data.

The sender finds the rate by itself, starts shortly after the first receiver
appears, and ends when every receiver that joined has finished. After an
interruption, run the same command again: it sends only what is missing.

Content is compressed where that saves time. A receiver that has an older copy
gets only the bytes that it cannot find there.`,
		Example: `  # To three receivers on the local network
  downpour send disk.img --expect 3

  # To one host, encrypted with a key
  downpour send build/ --to 192.0.2.7:7777 --key group.key

  # Through a data diode
  downpour send logs/ --one-way --rate 900M --loss 2%

  # The same, compressed
  downpour send logs/ --one-way --rate 900M --compress always

  # From a pipe
  tar c src | downpour send - --name src.tar`,
		Args: arguments(1, math.MaxInt, "one or more paths, or - for standard input"),
	}
	cmd.RunE = s.run(func(ctx context.Context, paths []string) error {
		if given := cmd.Flags().Changed; (given("loss") || given("burst")) && !f.options.OneWay && !f.options.Loop {
			s.noticef("--loss and --burst do nothing without --one-way: this sender waits for receivers to answer")
		}
		if cmd.Flags().Changed("settle") && !f.options.Loop && f.options.Serve == "" {
			s.noticef("--settle does nothing without --loop or --serve: the files are sent as they are now")
		}
		return s.send(ctx, &f, paths)
	})
	f.register(cmd.Flags())
	_ = cmd.RegisterFlagCompletionFunc("congestion", // the flag exists
		cobra.FixedCompletions([]string{"auto", "udt"}, cobra.ShellCompDirectiveNoFileComp))
	_ = cmd.RegisterFlagCompletionFunc("compress", // the flag exists
		cobra.FixedCompletions([]string{"auto", "always", "never"}, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

func (f *sendFlags) register(flags *pflag.FlagSet) {
	o := &f.options
	repeatedFlag(flags, &o.To, parseText, "to", "send to `ADDR`, a multicast group or a host")
	flags.Lookup("to").DefValue = defaultGroup
	flags.StringVar(&o.Serve, "serve", "", "keep running, and serve receivers that ask at `ADDR` with --from")
	parsedFlag(flags, &o.Expect, between(0, maxReceivers), "expect", "wait for `N` receivers before starting")
	parsedFlag(flags, &o.Wait, positive(units.ParseDuration), "wait", "give receivers `D` to come, and then go on with those that have")
	parsedFlag(flags, &o.Rate, units.ParseRate, "rate", "send at this fixed `RATE`, such as 900M")
	parsedFlag(flags, &o.MaxRate, units.ParseRate, "max-rate", "never send faster than `RATE`")
	parsedFlag(flags, &o.MinRate, units.ParseRate, "min-rate", "do not slow down for receivers slower than `RATE`; they finish after the others")
	parsedFlag(flags, &o.Congestion, parseCongestion, "congestion", "choose the congestion control, `auto|udt`; udt slows down on any loss").DefValue = "auto"
	parsedFlag(flags, &o.Compress, parseCompress, "compress", "choose when to compress, `auto|always|never`; one-way sending compresses only with always").DefValue = "auto"
	flags.BoolVar(&o.OneWay, "one-way", false, "send everything once at --rate, for receivers that cannot reply")
	flags.BoolVar(&o.Loop, "loop", false, "like --one-way, but repeat until stopped and pick up changed files")
	parsedFlag(flags, &o.Settle, parseDurationOrNone, "settle", "with --loop, send a changing file only once it has rested for `D`; --serve waits only if this is given").DefValue = sender.DefaultSettle.String()
	parsedFlag(flags, &o.Loss, parseLoss, "loss", "with --one-way or --loop, send enough extra data to survive losing `PERCENT` of the packets").DefValue = "5%"
	parsedFlag(flags, &o.Burst, parseDurationOrNone, "burst", "with --one-way or --loop, send enough extra data to survive an outage of `D`").DefValue = sender.DefaultBurst.String()
	repeatedFlag(flags, &o.Priorities, parsePriority, "priority", "send files that match `GLOB=FRACTION` first; one way, that fraction of the packets recovers them")
	repeatedFlag(flags, &o.Exclude, parseText, "exclude", "leave out files and folders that match `GLOB`")
	flags.StringVar(&o.Name, "name", "", "deliver standard input or a single path under this `NAME`")
	pathFlag(flags, &f.signFile, "sign", "sign the transfer with the signing key in `FILE`")
	f.networkFlags.register(flags)
	flags.StringVar(&o.Bind, "bind", "", "send from this local `ADDR`, where the receivers' replies arrive")
	parsedFlag(flags, &o.TTL, between(1, maxTTL), "ttl", "set the packets' hop limit to `N`; multicast needs more than 1 to cross a router")
	parsedFlag(flags, &o.MTU, between(minMTU, maxMTU), "mtu", "send IP packets of at most `N` bytes")
	parsedFlag(flags, &o.DSCP, between(0, maxDSCP), "dscp", "mark packets with the DSCP value `N`")

	config.Rivals(flags, "serve", "to")
	config.Hides(flags, "serve", "bind", "expect", "wait")
	config.Rivals(flags, "rate", "max-rate")
	config.Hides(flags, "rate", "min-rate", "congestion")
	for _, oneWay := range []string{"one-way", "loop"} {
		config.Hides(flags, oneWay, "serve", "expect", "wait", "max-rate", "min-rate", "congestion")
	}
}

// load returns the sender's options, with the keys read from their files.
func (f *sendFlags) load() (o sender.Options, err error) {
	o = f.options
	o.Interface, o.Timeout, o.Memory, o.NoOffload = f.iface, f.timeout, f.memory, f.noOffload
	if f.signFile != "" {
		if o.Signer, err = keyfile.LoadIdentity(f.signFile); err != nil {
			return o, usageError{err}
		}
	}
	o.Key, err = loadKey(f.keyFile)
	return o, err
}

func (s *session) send(ctx context.Context, f *sendFlags, paths []string) error {
	stream := slices.Contains(paths, standardStream)
	if stream && len(paths) > 1 {
		return misuse("standard input (-) cannot be sent together with paths")
	}
	if input, ok := s.stdin.(*os.File); ok && stream && display.IsTerminal(input) {
		s.noticef("sending what is typed here, until Ctrl-D")
	}
	options, err := f.load()
	if err != nil {
		return err
	}
	if err := s.serveMetrics(ctx, f.metrics); err != nil {
		return err
	}

	view := display.Sender{Console: s.console, OneWay: options.OneWay || options.Loop, Serving: options.Serve != "", Timeout: options.Timeout}
	memory := newMemoryLimit(f.memory, true)
	open := options.Key == nil && options.Signer == nil
	options.OnEvent = func(event sender.Event) {
		memory.senderEvent(event)
		s.metrics.Sender(event)
		s.events.Sender(event)
		view.Event(event)
		if _, started := event.(sender.Started); started && open {
			open = false
			s.noticef("this transfer is open: anyone on the network can read or forge it (see --key and --sign)")
		}
	}
	var summary sender.Summary
	if stream {
		summary, err = sender.SendStream(ctx, s.stdin, options)
	} else {
		summary, err = sender.Send(ctx, paths, options)
	}
	view.Summary(summary, err)
	s.result = events.Sent(summary, view.OneWay)
	return err
}
