package main

import (
	"os"

	"github.com/spf13/cobra"

	"downpour/cmd/downpour/internal/config"
)

// withoutGuard says what happens without each flag that restricts what is sent or
// accepted, or where. An empty value usually comes from an unset shell variable. The
// flags that do not refuse one have always accepted it, so they warn and carry on.
var withoutGuard = map[string]string{
	"only":      "any transfer is accepted, whatever its name or digest",
	"key":       "packets are neither encrypted nor authenticated",
	"trust":     "transfers are accepted without a signature",
	"sign":      "the transfer is not signed",
	"source":    "the group is joined for every sender",
	"from":      "this receiver listens for any sender, and does not pull from one",
	"max-size":  "a transfer of any size is accepted",
	"max-rate":  "the rate has no upper limit",
	"interface": "the interface is chosen automatically",
	"bind":      "the local address is chosen automatically",
	"to":        "the transfer goes to the default group, " + defaultGroup,
	"serve":     "the transfer goes to --to or the default group, and is not served",
	"exclude":   "no file is left out",
}

// warnOfEmptyGuards warns about each guard that was given but has no value.
func (s *session) warnOfEmptyGuards(cmd *cobra.Command) {
	for _, setting := range config.Empty(cmd.Flags(), os.LookupEnv, s.layers...) {
		// What resume remembers beats the variables and the file, so those cannot turn a
		// guard off. The exception is --only, which chooses the transfers to resume.
		remembered := cmd.Name() == "resume" && setting.Flag != "only" && !cmd.Flags().Changed(setting.Flag)
		if effect, isGuard := withoutGuard[setting.Flag]; isGuard && !remembered {
			s.warnf("%s is empty, so %s", setting.Origin, effect)
		}
	}
}
