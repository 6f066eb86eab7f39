package main

import (
	"context"
	"runtime"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"downpour/cmd/downpour/internal/config"
	"downpour/cmd/downpour/internal/display"
	"downpour/cmd/downpour/internal/events"
	"downpour/internal/base/units"
	"downpour/keyfile"
	"downpour/receiver"
)

// receiveFlags are shared by receive, subscribe and resume.
type receiveFlags struct {
	networkFlags
	placeFlags
	options receiver.Options
	trust   []string
}

func receiveCommand(s *session) *cobra.Command {
	var f receiveFlags
	cmd := &cobra.Command{
		Use:   "receive [ADDR]",
		Short: "Receive one transfer, then exit",
		Long: `Receive one transfer, then exit. ADDR is GROUP:PORT, or :PORT for unicast. The
default is ` + defaultGroup + `.

A file appears under its name only once it is complete, verified and on disk.
After an interruption, run the same command or "downpour resume" to continue.
With --overwrite it updates an older copy, and fetches only what that lacks.`,
		Example: `  # From the default group, into a folder
  downpour receive --out incoming

  # Into a pipe
  downpour receive --out - | tar x

  # From a sender that runs with --serve, even through NAT
  downpour receive --from 192.0.2.1:7777`,
		Args:              optionalAddress,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	cmd.RunE = s.run(func(ctx context.Context, args []string) error {
		if f.options.Listen = optional(args); f.options.Listen != "" && !cmd.Flags().Changed("from") {
			f.options.From = "" // the command line beats a variable or the file
		}
		if err := s.serveMetrics(ctx, f.metrics); err != nil {
			return err
		}
		s.result = events.Received(receiver.Summary{})
		if err := s.checkOutIsFolder(f.out); err != nil {
			return err
		}
		summary, err := s.receive(ctx, &f)
		s.result = events.Received(summary)
		return hintAtOut(err, f.options.Listen)
	})
	f.placeFlags.register(cmd.Flags(), ".", "write to this `DIR` or block device, or to standard output (-)")
	f.registerOnce(cmd.Flags())
	return cmd
}

// registerOnce declares the flags of receive and resume, which exit after a transfer, apart from --out
// and --state.
func (f *receiveFlags) registerOnce(flags *pflag.FlagSet) {
	flags.BoolVar(&f.options.Overwrite, "overwrite", false, "replace files that differ, set their modes, move aside folders in the way, or write to a device")
	flags.StringVar(&f.options.From, "from", "", "fetch from a sender that runs with --serve at `HOST:PORT`")
	f.register(flags)
	config.Hides(flags, "from", "source")
}

// register declares the flags that all receiving commands have, apart from --out and --state.
func (f *receiveFlags) register(flags *pflag.FlagSet) {
	o := &f.options
	repeatedFlag(flags, &f.trust, parsePath, "trust", "accept only transfers signed by `PUB`, a public key or a file of them")
	flags.StringVar(&o.Source, "source", "", "receive multicast only from the sender at this `IP`")
	flags.StringVar(&o.Only, "only", "", "accept only the transfer with this `NAME|DIGEST`")
	flags.StringVar(&o.Label, "label", "", "show this receiver as `TEXT` in the sender's output (default: the host name)")
	parsedFlag(flags, &o.MaxSize, positive(units.ParseSize), "max-size", "refuse a transfer larger than `SIZE`")
	f.networkFlags.register(flags)
}

// load returns the receiver's options, with the keys read from their files.
func (f *receiveFlags) load() (o receiver.Options, err error) {
	o = f.options
	o.Out, o.State = f.out, f.state
	o.Interface, o.Timeout, o.Memory, o.NoOffload = f.iface, f.timeout, f.memory, f.noOffload
	for _, lineOrPath := range f.trust {
		signers, err := keyfile.LoadTrust(lineOrPath)
		if err != nil {
			return o, usageError{err}
		}
		o.Trust = append(o.Trust, signers...)
	}
	o.Key, err = loadKey(f.keyFile)
	o.Settings = f.settings()
	return o, err
}

func (s *session) receive(ctx context.Context, f *receiveFlags) (receiver.Summary, error) {
	options, err := f.load()
	if err != nil {
		return receiver.Summary{}, err
	}
	if options.Out == standardStream {
		options.Out, options.Writer, options.Settings = "", s.stdout, nil
	}
	options.OnEvent = s.watchReceiver(options, false)
	summary, err := receiver.Receive(ctx, options)
	if err != nil && ctx.Err() != nil {
		s.printResumeHint(f.placeFlags, summary.ID)
	}
	return summary, err
}

// printResumeHint says how to go on with an interrupted transfer, if any of it was kept.
func (s *session) printResumeHint(place placeFlags, id string) {
	transfers, _ := place.unfinished() // an error only means that the advice is not printed
	for _, t := range transfers {
		if t.ID == id && t.Done > 0 {
			s.console.Printf("%s of %s is kept: the same command goes on from there, and so does `downpour resume`", units.Size(t.Done), t.Name)
		}
	}
}

// threadsForSmallBuffer is one more than a receiver's workers. Go looks at the socket only every
// 10 ms while all its threads are busy, whereas the system wakes a spare thread at once.
var threadsForSmallBuffer = max(2, runtime.GOMAXPROCS(0)) + 1

// watchReceiver returns the function that passes a receiver's events to all who want them.
func (s *session) watchReceiver(options receiver.Options, subscribed bool) func(receiver.Event) {
	view := display.Receiver{Console: s.console, From: options.From, Subscribed: subscribed}
	memory := newMemoryLimit(options.Memory, !subscribed) // a subscriber mostly idles, and huge pages would keep its memory high
	open := options.Key == nil && options.Trust == nil
	return func(event receiver.Event) {
		memory.receiverEvent(event)
		s.metrics.Receiver(event)
		s.events.Receiver(event)
		view.Event(event)
		e, listening := event.(receiver.Listening)
		if e.SmallBuffer {
			runtime.GOMAXPROCS(threadsForSmallBuffer)
		}
		if listening && open {
			open = false
			s.noticef("this receiver is open: anyone on the network can send to it (see --key and --trust)")
		}
	}
}
