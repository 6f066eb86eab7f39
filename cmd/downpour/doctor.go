package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"downpour/cmd/downpour/internal/display"
	"downpour/cmd/downpour/internal/doctor"
	"downpour/internal/base/units"
)

func doctorCommand(s *session) *cobra.Command {
	var options doctor.Options
	var keyFile string
	cmd := &cobra.Command{
		Use:   "doctor [ADDR]",
		Short: "Find out why a transfer is slow or does not start",
		Long: `Check this host's interfaces, routes, socket buffers, offloads and free space,
and listen at ADDR for senders and for doctors on other hosts. Where a command
fixes a finding, it is shown. The exit code is 1 if a transfer cannot work.

Run it on two hosts at once to test the network between them.`,
		Example:           "  downpour doctor\n  downpour doctor 239.1.2.3:7777 --interface eth1 --timeout 30s",
		Args:              optionalAddress,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: s.run(func(ctx context.Context, args []string) (err error) {
			options.Addr = optional(args)
			if options.Key, err = loadKey(keyFile); err != nil {
				return err
			}
			return s.doctor(ctx, options)
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&options.Interface, "interface", "", "check the interface with this `NAME|IP`")
	pathFlag(flags, &keyFile, "key", "listen with the group key in `FILE`")
	pathFlag(flags, &options.Out, "out", "check for free space and write access in this `DIR`").DefValue = "."
	parsedFlag(flags, &options.Listen, positive(units.ParseDuration), "timeout", "listen for other hosts for `D`").DefValue = doctor.DefaultListen.String()
	parsedFlag(flags, &options.TTL, between(1, maxTTL), "ttl", "set the test packets' hop limit to `N`")
	return cmd
}

func (s *session) doctor(ctx context.Context, options doctor.Options) error {
	s.events.Progress("", map[string]string{"phase": "checking"})
	s.console.Printf("checking this host, and listening for %s", cmp.Or(options.Listen, doctor.DefaultListen))
	report, err := doctor.Run(ctx, options)
	if err != nil && ctx.Err() == nil {
		return usageError{err}
	}
	s.result = report
	if err := cmp.Or(s.print(findingsText(report.Findings)+peersText(report)), err); err != nil {
		return err
	}
	if report.Failed() {
		return errors.New("a transfer cannot work until the problems are fixed")
	}
	return nil
}

func findingsText(findings []doctor.Finding) string {
	const row = "%-8s %-10s %s\n"
	var text strings.Builder
	for _, f := range findings {
		fmt.Fprintf(&text, row, f.Level, f.Check, display.Escape(f.Text))
		if f.Fix != "" {
			fmt.Fprintf(&text, row, "", "", "fix: "+display.Escape(f.Fix))
		}
	}
	return text.String()
}

// peersText returns a table of those who were heard, if there were any.
func peersText(report doctor.Report) string {
	if len(report.Senders)+len(report.Doctors) == 0 {
		return ""
	}
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\nHEARD\tADDRESS\tLOSS\tRTT\tNAME")
	row := func(kind string, p doctor.Peer, name string) {
		rtt := "no answer"
		if p.OneWay {
			rtt = "one way"
		} else if p.RTTSeconds > 0 {
			rtt = fmt.Sprintf("%.2fms", 1000*p.RTTSeconds)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", kind, p.Address, units.Percent(p.Loss), rtt, display.Escape(name))
	}
	for _, p := range report.Senders {
		name := p.Name
		if p.Bytes > 0 {
			name += " (" + units.Size(p.Bytes) + ")"
		}
		row("sender", p, name)
	}
	for _, p := range report.Doctors {
		row("doctor", p, p.Name)
	}
	_ = table.Flush() // a Builder cannot fail
	return text.String()
}
