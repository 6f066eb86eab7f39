package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"downpour/cmd/downpour/internal/demo"
	"downpour/cmd/downpour/internal/display"
	"downpour/internal/base/units"
	"downpour/sender"
)

func demoCommand(s *session) *cobra.Command {
	return &cobra.Command{
		Use:   "demo [PATH]",
		Short: "Show a lossy transfer to three receivers, on this machine alone",
		Long: `Send PATH, or a generated file, to three receivers that each lose a fifth of the
packets. One is interrupted and resumes. Every copy is checked against the
original. A table compares the bytes sent with what resending each lost packet
would have cost. Nothing is compressed, so the table compares repair alone.

It uses only loopback sockets and a temporary folder, which it removes.`,
		Example: "  downpour demo\n  downpour demo ~/photos",
		Args:    arguments(0, 1, "at most one argument, the path to send"),
		RunE:    s.run(func(ctx context.Context, args []string) error { return s.demo(ctx, optional(args)) }),
	}
}

func (s *session) demo(ctx context.Context, path string) error {
	view := display.Sender{Console: s.console}
	s.events.Sender(sender.Progress{Phase: sender.Scanning, Total: -1})
	result, err := demo.Run(ctx, demo.Options{
		Path:    path,
		Narrate: s.noticef,
		OnEvent: func(event sender.Event) {
			s.events.Sender(event)
			view.Event(event)
		},
	})
	s.console.HideAll()
	if err != nil {
		return err
	}
	s.result = result
	return s.print(demoTable(result))
}

func demoTable(r demo.Result) string {
	var text strings.Builder
	fmt.Fprintf(&text, "\nAll %d copies match the original. On the wire, for %s:\n", r.Copies, units.Size(r.Content))
	row := func(bytes int64, what string) {
		fmt.Fprintf(&text, "  %9s  %5.2fx  %s\n", units.Size(bytes), float64(bytes)/float64(max(r.Content, 1)), what)
	}
	row(r.Sent, "what Downpour sent")
	row(r.Retransmission, "the least that multicast with retransmission would need")
	row(r.Unicast, "the least that a copy to each receiver would need")
	return text.String()
}
