//go:build manpages

package main

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
	"github.com/spf13/pflag"
)

// The generator and its Markdown library stay out of the shipped program:
//
//	go run -tags manpages ./cmd/downpour man DIR
func init() {
	buildTools = append(buildTools, &cobra.Command{
		Use:    "man DIR",
		Hidden: true,
		Args:   arguments(1, 1, "the folder to write the man pages to"),
		RunE: func(cmd *cobra.Command, args []string) error {
			root := cmd.Root()
			root.DisableAutoGenTag = true
			for _, page := range append(root.Commands(), root) {
				page.LocalFlags().VisitAll(showPlaceholder)
				// The text is read as Markdown, which would run the table's lines together.
				codes := exitCodesHelp(page.Name())
				table := strings.TrimPrefix(codes, "Exit codes:\n")
				page.Long = strings.Replace(page.Long, codes, "# EXIT STATUS\n```\n"+table+"\n```", 1)
			}
			return writeManPages(root, args[0])
		},
	})
}

// quotedPlaceholder matches what the generator makes of a flag that takes a string, and of no other.
var quotedPlaceholder = regexp.MustCompile(`="([A-Z:|]+)"`)

// writeManPages writes the pages of cmd and its subcommands to dir.
func writeManPages(cmd *cobra.Command, dir string) error {
	for _, sub := range cmd.Commands() {
		if !sub.IsAvailableCommand() {
			continue
		}
		if err := writeManPages(sub, dir); err != nil {
			return err
		}
	}
	var page bytes.Buffer
	header := &doc.GenManHeader{Section: "1", Source: "Downpour " + version(), Manual: "Downpour Manual"}
	if err := doc.GenMan(cmd, header, &page); err != nil {
		return err
	}
	// The generator writes every switch as --name[=false], which reads as if giving it turned it off.
	text := bytes.ReplaceAll(page.Bytes(), []byte("[=false]"), nil)
	text = quotedPlaceholder.ReplaceAll(text, []byte("=$1"))
	return os.WriteFile(filepath.Join(dir, strings.ReplaceAll(cmd.CommandPath(), " ", "-")+".1"), text, 0o644)
}

// showPlaceholder makes a page say --rate=RATE, where the generator would put the default.
func showPlaceholder(flag *pflag.Flag) {
	placeholder, usage := pflag.UnquoteUsage(flag)
	if placeholder == "" {
		return
	}
	if flag.DefValue != "" {
		usage += " (default " + flag.DefValue + ")"
	}
	flag.DefValue, flag.Usage = placeholder, usage
}
