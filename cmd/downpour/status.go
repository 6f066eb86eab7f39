package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"downpour/cmd/downpour/internal/display"
	"downpour/cmd/downpour/internal/events"
	"downpour/internal/base/units"
	"downpour/store"
)

// shortID is how many digits of an id are shown, which is enough for --only.
const shortID = 12

func statusCommand(s *session) *cobra.Command {
	return placeCommand(s, s.status, &cobra.Command{
		Use:     "status",
		Short:   "List the unfinished transfers in a folder",
		Long:    `List the unfinished transfers in a folder. This is safe while a receiver runs.`,
		Example: `  downpour status --out incoming`,
	})
}

func cleanCommand(s *session) *cobra.Command {
	return placeCommand(s, s.clean, &cobra.Command{
		Use:   "clean",
		Short: "Discard the unfinished transfers in a folder",
		Long: `Delete the partial data of the unfinished transfers in a folder. Complete files
are kept, and so are transfers that a running receiver is working on.`,
		Example: `  downpour clean --out incoming`,
	})
}

// placeCommand completes a command that only looks at a folder.
func placeCommand(s *session, run func(placeFlags) error, cmd *cobra.Command) *cobra.Command {
	var f placeFlags
	f.register(cmd.Flags(), ".", "look for unfinished transfers in this `DIR`")
	cmd.Args, cmd.ValidArgsFunction = noArguments, cobra.NoFileCompletions
	cmd.RunE = s.run(func(context.Context, []string) error { return run(f) })
	return cmd
}

// unfinished lists the unfinished transfers, with an error if some cannot be read.
// A folder that does not exist has none.
func (f placeFlags) unfinished() ([]store.Info, error) {
	if f.out == standardStream {
		return nil, misuse("nothing is kept of a transfer to standard output: give --out DIR")
	}
	if _, err := os.Stat(f.out); errors.Is(err, fs.ErrNotExist) && f.state == "" {
		return nil, nil
	}
	return store.List(f.out, f.state)
}

func (s *session) status(f placeFlags) error {
	transfers, err := f.unfinished()
	if err != nil && len(transfers) == 0 {
		return err
	}
	s.result = events.Unfinished(transfers)
	if len(transfers) == 0 {
		return s.print(display.Escape("nothing is unfinished in "+f.out) + "\n")
	}
	return cmp.Or(s.print(statusTable(transfers, time.Now())), err)
}

func statusTable(transfers []store.Info, now time.Time) string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "NAME\tID\tITEMS\tHERE\tON DISK\tSTATE")
	for _, t := range transfers {
		here, state := units.Size(t.Done), "receiving"
		if t.Bytes > 0 {
			here += fmt.Sprintf(" of %s (%d%%)", units.Size(t.Bytes), 100*t.Done/t.Bytes)
		}
		if !t.Active {
			state = fmt.Sprintf("stopped %s ago", max(now.Sub(t.Updated), 0).Round(time.Second))
		}
		fmt.Fprintf(table, "%s\t%.*s\t%d\t%s\t%s\t%s\n",
			display.Escape(t.Name), shortID, display.Escape(t.ID), t.Files, here, units.Size(t.DiskBytes), state)
	}
	table.Flush()
	return text.String()
}

func (s *session) clean(f placeFlags) error {
	before, err := f.unfinished()
	if errors.As(err, new(usageError)) { // other errors are ignored, since unreadable transfers can still be discarded
		return err
	}
	removed, err := store.Clean(f.out, f.state)
	s.result = events.Unfinished(removed)
	for _, t := range removed {
		s.console.Printf("discarded %s, which frees %s", cmp.Or(t.Name, "a damaged transfer"), units.Size(t.DiskBytes))
	}
	for _, t := range before {
		if t.Active && !slices.ContainsFunc(removed, func(other store.Info) bool { return other.ID == t.ID }) {
			s.noticef("kept %s, which a running receiver is working on", t.Name)
		}
	}
	if err == nil && len(before)+len(removed) == 0 {
		s.console.Printf("nothing to clean in %s", f.out)
	}
	return err
}
