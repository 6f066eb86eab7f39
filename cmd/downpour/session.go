package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"downpour/cmd/downpour/internal/config"
	"downpour/cmd/downpour/internal/display"
	"downpour/cmd/downpour/internal/events"
	"downpour/cmd/downpour/internal/metrics"
)

// A session is one invocation of the program: where its output goes, and how it ends.
type session struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	output         outputFlags
	cancel         context.CancelCauseFunc

	// These are set once the flags are known.
	layers  []config.Layer // the environment and the config file, strongest first
	console *display.Console
	events  *events.Writer // nil without --json

	metrics metrics.Set
	// result holds the command's own fields for the summary event.
	result any
}

func newSession(stdin io.Reader, stdout, stderr io.Writer) *session {
	return &session{stdin: stdin, stdout: stdout, stderr: stderr}
}

// execute runs a command line and returns its exit code.
func (s *session) execute(ctx context.Context, args []string) int {
	ctx, s.cancel = context.WithCancelCause(ctx)
	defer s.cancel(nil)
	root := rootCommand(s)
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case s.console == nil && err == nil: // help or completion
		return exitOK
	case s.console == nil:
		err = usageError{err}
		s.openAfterMistake(args)
	case err != nil && ctx.Err() != nil:
		err = context.Cause(ctx)
	}
	s.console.HideAll()
	s.events.Summary(cmd.Name(), exitCode(err), err, s.result)
	if cause := context.Cause(ctx); err == nil && !errors.Is(cause, errInterrupted) {
		err = cause // a write to the output failed too late to stop the command
	}
	if err != nil {
		s.console.Errorf("downpour: %v", err)
	}
	return exitCode(err)
}

// run wraps a command's function, which starts with its flags complete and the output open.
func (s *session) run(command func(ctx context.Context, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		if err := s.configure(cmd.Name(), cmd.Flags()); err != nil {
			return err
		}
		if s.output.quiet && s.output.verbose {
			return errors.New("--quiet and --verbose contradict each other")
		}
		s.open(cmd.Flags())
		s.warnOfEmptyGuards(cmd)
		return command(cmd.Context(), args)
	}
}

// configure fills in flags from the environment and the config file.
func (s *session) configure(command string, flags *pflag.FlagSet) error {
	file, err := loadConfig(flags.Lookup("config").Value.String())
	s.layers = []config.Layer{config.Environment(flags, os.Getenv), file[command], file[""]}
	if applyErr := config.Apply(flags, s.layers...); err == nil {
		err = applyErr
	}
	return err
}

// loadConfig reads the file that was named, or else the default one if it is there.
func loadConfig(path string) (config.File, error) {
	if path == "" {
		path = os.Getenv(config.Variable("config"))
	}
	if path != "" {
		return config.Load(path, schema())
	}
	folder, err := os.UserConfigDir()
	if err != nil {
		return nil, nil // a user without a home has no default file
	}
	path = filepath.Join(folder, "downpour", "config.toml")
	if _, err := os.Lstat(path); err != nil {
		return nil, nil
	}
	return config.Load(path, schema())
}

// schema returns spare copies of the flags that a config file may set.
func schema() config.Schema {
	schema := config.Schema{}
	for _, cmd := range rootCommand(&session{}).Commands() {
		if cmd.HasSubCommands() {
			continue
		}
		flags := pflag.NewFlagSet(cmd.Name(), pflag.ContinueOnError)
		flags.AddFlagSet(cmd.Flags())
		cmd.InheritedFlags().VisitAll(func(flag *pflag.Flag) {
			if flag.Name != "config" {
				flags.AddFlag(flag)
			}
		})
		schema[cmd.Name()] = flags
	}
	return schema
}

// open sets up the console and the events. Messages go to stderr and events to
// stdout, unless that carries data: then events take the place of the messages.
func (s *session) open(flags *pflag.FlagSet) {
	out := flags.Lookup("out")
	piping := out != nil && out.Value.String() == standardStream
	messages, eventsOut := s.stderr, s.stdout
	if piping && s.output.json {
		messages, eventsOut = io.Discard, s.stderr
	}
	sharesScreen := (piping || s.output.json) && display.IsTerminal(s.stdout)
	s.console = display.New(messages, s.output.level(), !sharesScreen)
	if s.output.json {
		s.events = events.NewWriter(eventsOut, func(err error) { s.cancel(outputError(err)) })
	}
}

// openAfterMistake opens the output as well as a faulty command line allows, so
// that a script that asked for JSON still gets its summary.
func (s *session) openAfterMistake(args []string) {
	wanted := s.output.json // as far as the flags and the config were read
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.ParseErrorsAllowlist.UnknownFlags = true
	flags.SetOutput(io.Discard)
	flags.String("out", "", "")
	s.output.register(flags)
	s.output.json = wanted
	_ = flags.Parse(args) // the mistake is known already
	_ = config.Apply(flags, config.Environment(flags, os.Getenv))
	s.open(flags)
}

// print writes a command's answer to stdout, unless the events are there.
func (s *session) print(text string) error {
	if s.output.json {
		return nil
	}
	if _, err := io.WriteString(s.stdout, text); err != nil {
		return outputError(err)
	}
	return nil
}

func outputError(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("cannot write the output: %w", err)
}

// noticef prints a message, and also writes it as a JSON event.
func (s *session) noticef(format string, args ...any) {
	s.console.Printf(format, args...)
	s.events.Notice(fmt.Sprintf(format, args...), false)
}

// warnf is like noticef, but prints even under --quiet.
func (s *session) warnf(format string, args ...any) {
	message := "warning: " + fmt.Sprintf(format, args...)
	s.console.Errorf("%s", message)
	s.events.Notice(message, false)
}

// serveMetrics serves the metrics at address, if there is one, until the context ends.
func (s *session) serveMetrics(ctx context.Context, address string) error {
	if address == "" {
		return nil
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("cannot serve metrics: %w", err)
	}
	s.noticef("metrics are at http://%s/metrics", listener.Addr())
	go func() {
		if err := s.metrics.Serve(ctx, listener); err != nil {
			s.console.Errorf("metrics have stopped: %v", err)
		}
	}()
	return nil
}
