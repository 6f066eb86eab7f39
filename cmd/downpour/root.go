package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"downpour/cmd/downpour/internal/config"
)

// buildTools holds commands that only a tagged build has: see man.go.
var buildTools []*cobra.Command

func init() { cobra.EnableCommandSorting = false }

func rootCommand(s *session) *cobra.Command {
	root := &cobra.Command{
		Use:   "downpour",
		Short: "Send files to one host or ten thousand over UDP",
		Long: `Downpour sends files to one host or ten thousand over UDP. It finds the rate by
itself, repairs loss with a fountain code, verifies every byte, and resumes
after a crash.

Every flag can also be set by an environment variable, such as
DOWNPOUR_MAX_RATE, or in a config file. A flag overrides a variable, and a
variable overrides the file, which is ~/.config/downpour/config.toml on Linux.

` + exitCodesHelp("downpour"),
		Example: `  # See it work, on this machine alone
  downpour demo

  # On each of three receivers, and then on the sender
  downpour receive --out incoming
  downpour send disk.img --expect 3`,
		Version:       version(),
		Args:          knownCommand,
		RunE:          func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetIn(s.stdin)
	root.SetOut(s.stdout)
	root.SetErr(s.stderr)
	root.SetFlagErrorFunc(explainFlagError)
	root.Flags().Bool("version", false, "print the version") // declared here so that it does not take -v
	s.output.register(root.PersistentFlags())
	for _, cmd := range []*cobra.Command{
		sendCommand(s), receiveCommand(s), subscribeCommand(s), resumeCommand(s), statusCommand(s), cleanCommand(s),
		keygenCommand(s), doctorCommand(s), demoCommand(s), versionCommand(s),
	} {
		if cmd.Flags().Lookup("memory") != nil {
			cmd.Long += "\n\nD is a duration, such as 90s or 5m. SIZE is bytes, such as 500MB or 20GiB."
		}
		cmd.Long += "\n\n" + exitCodesHelp(cmd.Name())
		cmd.Flags().SortFlags = false
		root.AddCommand(cmd)
	}
	root.AddCommand(buildTools...)
	root.InitDefaultCompletionCmd()
	completion, _, _ := root.Find([]string{"completion"})
	completion.Args, completion.RunE = knownCommand, root.RunE
	return root
}

// knownCommand refuses a word that is none of cmd's subcommands.
func knownCommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	var names []string
	for _, sub := range cmd.Commands() {
		names = append(names, sub.Name())
	}
	return unknown(cmd, "command", args[0], names)
}

func unknown(cmd *cobra.Command, kind, word string, candidates []string) error {
	if nearest, likely := config.Nearest(strings.ToLower(word), candidates); likely {
		return fmt.Errorf("unknown %s %s; did you mean %s?", kind, word, nearest)
	}
	return fmt.Errorf("unknown %s %s; see %s --help", kind, word, cmd.CommandPath())
}

func explainFlagError(cmd *cobra.Command, err error) error {
	if words := cmd.Flags().Args(); cmd.HasSubCommands() && len(words) > 0 {
		return knownCommand(cmd, words) // the flag is unknown only because the command is
	}
	if invalid, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		return fmt.Errorf("--%s %q: %w", invalid.GetFlag().Name, invalid.GetValue(), invalid.Unwrap())
	}
	missing, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return err
	}
	var names []string
	cmd.Flags().VisitAll(func(flag *pflag.Flag) { names = append(names, "--"+flag.Name) })
	if short := missing.GetSpecifiedShortnames(); short != "" {
		return unknown(cmd, "flag", "-"+short, names)
	}
	return unknown(cmd, "flag", "--"+missing.GetSpecifiedName(), names)
}

// arguments allows from least to most arguments. wanted describes them.
func arguments(least, most int, wanted string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return fmt.Errorf("%s takes %s; see %s --help", cmd.Name(), wanted, cmd.CommandPath())
		}
		return nil
	}
}

var (
	noArguments     = arguments(0, 0, "no arguments")
	optionalAddress = arguments(0, 1, "at most one argument, the address to listen at")
)

// optional returns the only argument, or "".
func optional(args []string) string {
	if len(args) == 0 {
		return ""
	}
	return args[0]
}
