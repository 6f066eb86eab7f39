package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"downpour/cmd/downpour/internal/config"
	"downpour/internal/base/units"
	"downpour/internal/protocol/index"
	"downpour/store"
)

func resumeCommand(s *session) *cobra.Command {
	var f receiveFlags
	cmd := &cobra.Command{
		Use:   "resume",
		Short: "Finish the unfinished transfers in a folder",
		Long: `Finish the unfinished transfers in a folder, the latest first. Each uses the
address, keys and other flags that it was started with. Flags given here
override those, and --only picks one transfer.

The sender must be running, or be started again.`,
		Example:           `  downpour resume --out incoming`,
		Args:              noArguments,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	cmd.RunE = s.run(func(ctx context.Context, _ []string) error {
		return s.resume(ctx, &f, config.CommandLine(cmd.Flags()))
	})
	f.placeFlags.register(cmd.Flags(), ".", "finish the transfers into this `DIR` or block device")
	f.registerOnce(cmd.Flags())
	return cmd
}

func (s *session) resume(ctx context.Context, f *receiveFlags, commandLine config.Layer) error {
	transfers, unreadable := f.unfinished()
	if transfers = resumable(transfers, f.options.Only); unreadable != nil && len(transfers) == 0 {
		return unreadable
	}
	result := &struct {
		Finished   int `json:"transfers_finished"`
		Unfinished int `json:"transfers_unfinished"`
	}{Unfinished: len(transfers)}
	s.result = result
	if len(transfers) == 0 {
		s.noticef("nothing to resume in %s", f.out)
		return nil
	}
	if err := s.serveMetrics(ctx, f.metrics); err != nil {
		return err
	}

	for _, transfer := range transfers {
		switch err := s.resumeOne(ctx, transfer, f.placeFlags, commandLine); {
		case err == nil:
			result.Finished++
			result.Unfinished--
		case len(transfers) == 1 || ctx.Err() != nil:
			return err
		default:
			s.console.Errorf("could not resume %s: %v", transfer.Name, err)
		}
	}
	if result.Unfinished > 0 {
		return fmt.Errorf("%d of %s could not be finished", result.Unfinished, units.Count(len(transfers), "transfer"))
	}
	return unreadable
}

// resumable returns the latest transfer of each name, the latest first. If only
// is not empty, it is the name or the start of the id of the one that is wanted.
func resumable(transfers []store.Info, only string) []store.Info {
	slices.SortStableFunc(transfers, func(a, b store.Info) int { return b.Updated.Compare(a.Updated) })
	var chosen []store.Info
	for _, t := range transfers {
		wanted := t.Name == only || strings.HasPrefix(t.ID, only)
		if wanted && !slices.ContainsFunc(chosen, func(other store.Info) bool { return other.Name == t.Name }) {
			chosen = append(chosen, t)
		}
	}
	return chosen
}

func (s *session) resumeOne(ctx context.Context, transfer store.Info, place placeFlags, commandLine config.Layer) error {
	if transfer.Active {
		return fmt.Errorf("a running receiver is already working on %s", transfer.Name)
	}
	f, err := restore(transfer, commandLine, s.layers)
	if err != nil {
		return usageError{err}
	}
	f.placeFlags = place
	s.noticef("%s is unfinished, with %s here", transfer.Name, units.Size(transfer.Done))
	_, err = s.receive(ctx, f)
	return err
}

// The settings are kept under the flags' names. These are the exceptions.
const (
	addressSetting = "address"
	listSeparator  = "\x00" // between the values of --trust
)

// settings returns what resume needs to listen in the same way. It names key
// files, and never holds their secrets.
func (f *receiveFlags) settings() map[string]string {
	o := f.options
	trust := slices.Clone(f.trust)
	for i, lineOrPath := range trust {
		if _, err := os.Stat(lineOrPath); err == nil {
			trust[i] = absolute(lineOrPath)
		}
	}
	settings := map[string]string{
		addressSetting: o.Listen, "from": o.From, "interface": f.iface, "source": o.Source,
		"key": absolute(f.keyFile), "trust": strings.Join(trust, listSeparator), "only": o.Only, "label": o.Label,
		"overwrite": unlessZero(o.Overwrite), "no-offload": unlessZero(f.noOffload),
		"max-size": unlessZero(o.MaxSize), "memory": unlessZero(f.memory), "timeout": unlessZero(f.timeout),
	}
	maps.DeleteFunc(settings, func(_, value string) bool { return value == "" })
	return settings
}

func unlessZero[T comparable](value T) string {
	var zero T
	if value == zero {
		return ""
	}
	return fmt.Sprint(value)
}

// restore returns the flags to finish a transfer with. What was remembered gives
// way to the command line, and beats the environment and the config file.
func restore(transfer store.Info, commandLine config.Layer, defaults []config.Layer) (*receiveFlags, error) {
	var remembered config.Layer
	for name, value := range transfer.Settings {
		remembered = append(remembered, config.Setting{
			Flag: name, Values: strings.Split(value, listSeparator), Origin: "the remembered " + strconv.Quote(name),
		})
	}
	f := new(receiveFlags)
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	f.registerOnce(flags)
	flags.StringVar(&f.options.Listen, addressSetting, "", "")
	config.Rivals(flags, "from", addressSetting)
	err := config.Apply(flags, append([]config.Layer{commandLine, remembered}, defaults...)...)
	// --only on the command line has already chosen this transfer, so it does not replace the
	// remembered --only.
	f.options.Only = cmp.Or(transfer.Settings["only"], onlyFor(transfer))
	return f, err
}

// onlyFor returns the --only value that selects a transfer. That is its name, because its id changes
// if the source has changed in the meantime. A name that looks like a digest would be taken for one,
// so then it is the id.
func onlyFor(transfer store.Info) string {
	if index.LooksLikeDigest(transfer.Name) {
		return transfer.ID
	}
	return transfer.Name
}
