package main

import (
	"context"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"downpour/cmd/downpour/internal/config"
	"downpour/cmd/downpour/internal/hook"
	"downpour/internal/base/units"
	"downpour/receiver"
)

type subscribeFlags struct {
	receiveFlags
	open bool
	exec string
}

func subscribeCommand(s *session) *cobra.Command {
	var f subscribeFlags
	cmd := &cobra.Command{
		Use:   "subscribe [ADDR] --out DIR (--key FILE | --trust PUB | --open)",
		Short: "Keep receiving transfers into a folder",
		Long: `Keep receiving transfers into a folder, until stopped. ADDR is GROUP:PORT, or
:PORT for unicast. The default is ` + defaultGroup + `.

A subscriber replaces files that differ, so it must be told whom to believe.

The --exec command runs through the system's shell after each new transfer is
published. It finds the facts in TRANSFER_NAME, TRANSFER_PATH, TRANSFER_OUT,
TRANSFER_ID, TRANSFER_DIGEST, TRANSFER_FILES, TRANSFER_BYTES, TRANSFER_SENDER
and TRANSFER_PARTIAL, and as JSON on its standard input. TRANSFER_CHANGED names
a file that lists the changed paths, for xargs -0. If the subscriber stops
before a transfer's command has started, it runs at the next start. It does not
run after a transfer that the file system could hold only a part of.`,
		Example: `  # Keep a folder up to date with what one signer sends
  downpour subscribe --out /srv/models --trust release.pub

  # Act on each transfer
  downpour subscribe --out incoming --key group.key --exec 'ls -l "$TRANSFER_PATH"'`,
		Args:              optionalAddress,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: s.run(func(ctx context.Context, args []string) error {
			f.options.Listen = optional(args)
			return hintAtOut(s.subscribe(ctx, &f), f.options.Listen)
		}),
	}
	flags := cmd.Flags()
	f.placeFlags.register(flags, "", "write to this `DIR`")
	flags.BoolVar(&f.open, "open", false, "take transfers from anyone on the network")
	flags.StringVar(&f.exec, "exec", "", "run `CMD` after each transfer")
	f.register(flags)
	config.Rivals(flags, "open", "key", "trust")
	return cmd
}

func (f *subscribeFlags) check() error {
	switch guarded := f.keyFile != "" || len(f.trust) > 0; {
	case f.out == "" || f.out == standardStream:
		return misuse("subscribe needs a folder to write to: give --out DIR")
	case !guarded && !f.open:
		return misuse("subscribe replaces files, so say whom to believe: --key FILE, --trust PUB, or --open for anyone")
	case guarded && f.open:
		return misuse("--open contradicts --key and --trust")
	}
	return nil
}

func (s *session) subscribe(ctx context.Context, f *subscribeFlags) error {
	if err := f.check(); err != nil {
		return err
	}
	if err := s.checkOutIsFolder(f.out); err != nil {
		return err
	}
	f.options.Overwrite = true // so that resume finishes a transfer as the subscriber would have
	options, err := f.load()
	if err != nil {
		return err
	}
	if err := s.serveMetrics(ctx, f.metrics); err != nil {
		return err
	}

	watch := s.watchReceiver(options, true)
	options.OnEvent = watch
	if f.exec != "" {
		hooks := hook.Start(ctx, hook.Options{
			Command: f.exec, Out: absolute(f.out), Output: s.stderr, Ended: s.hookEnded, Slow: s.hookSlow, Warnf: s.warnf,
		})
		defer s.stopHooks(hooks)
		options.Receipts = true
		options.OnEvent = func(event receiver.Event) {
			watch(event)
			hooks.Event(event)
		}
	}
	return receiver.Subscribe(ctx, options)
}

func (s *session) stopHooks(hooks *hook.Runner) {
	if left := hooks.Stop(); left > 0 {
		s.noticef("hooks left for the next start: %d", left)
	}
}

func (s *session) hookEnded(transfer receiver.Summary, took time.Duration, err error) {
	s.metrics.Hook(err)
	s.events.Hook(transfer.Transfer, took, err)
	if err != nil {
		s.console.Errorf("the hook for %s failed: %v", transfer.Name, err)
	} else {
		s.console.Detailf("the hook for %s took %s", transfer.Name, units.Duration(took))
	}
}

func (s *session) hookSlow(transfer receiver.Summary, took time.Duration) {
	s.noticef("the hook for %s is still running after %s; receiving goes on, and later hooks wait", transfer.Name, units.Duration(took))
}

// absolute returns a path that means the same from any folder, if it can.
func absolute(path string) string {
	if abs, err := filepath.Abs(path); err == nil && path != "" {
		return abs
	}
	return path
}
