package compat

import (
	"cmp"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	// helpFlag matches a flag in a help text: its short form, its long form and the name of its value.
	helpFlag = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)( \S+)?  `)
	// helpCommands matches the list of subcommands in a help text.
	helpCommands = regexp.MustCompile(`\nAvailable Commands:\n((?:  .*\n)+)`)
	// exampleSetting matches a setting that config.toml.example has commented out.
	exampleSetting = regexp.MustCompile(`(?m)^#([\w-]+ = .*)`)
)

// sampleValues has a valid value for each name that the release's help gives to
// one, and for each flag that needs a value of its own.
var sampleValues = map[string]string{
	"ADDR": "127.0.0.1:7777", "HOST:PORT": "127.0.0.1:7777", "IP": "127.0.0.1", "NAME|IP": "127.0.0.1",
	"N": "1", "D": "90s", "RATE": "900M", "SIZE": "20GiB", "SHARE": "5%", "auto|udt": "udt",
	"GLOB": "*.tmp", "GLOB=FRACTION": "*.json=25%", "NAME": "site", "NAME|DIGEST": "site",
	"FILE": "file", "PUB": "file", "DIR": "folder", "TEXT": "rack 4", "CMD": "true",
	"--mtu": "1500",
}

func TestCommandsAndFlagsAreStillAccepted(t *testing.T) {
	setUp(t)
	if checked := checkCommand(t, nil); checked < 2 {
		t.Error("found no commands in the release's help")
	}
}

// checkCommand gives the working tree a command with every flag that the release's
// help lists for it, and goes on to its subcommands. It returns how many commands it
// checked. With --help the flags are parsed but the command does not run.
func checkCommand(t *testing.T, command []string) (checked int) {
	printed, err := release.command(t, append(command, "--help")...).Output()
	must(t, err)
	help := string(printed)

	args := slices.Clone(command)
	listed := helpFlag.FindAllStringSubmatch(help, -1)
	if len(listed) == 0 {
		t.Fatalf("found no flags in the release's help for %q", command)
	}
	for _, flag := range listed {
		short, long, valueName := flag[1], flag[2], strings.TrimSpace(flag[3])
		value := cmp.Or(sampleValues[long], sampleValues[valueName])
		if valueName != "" && value == "" {
			t.Fatalf("there is no sample value for %s %s", long, valueName)
		}
		for _, form := range strings.Fields(short + " " + long) {
			if args = append(args, form); value != "" {
				args = append(args, value)
			}
		}
	}
	// An unknown command gets its parent's help, so the usage line is checked too.
	usage := "Usage:\n  " + strings.Join(append([]string{"downpour"}, command...), " ")
	if output, err := current.command(t, append(args, "--help")...).CombinedOutput(); err != nil || !strings.Contains(string(output), usage) {
		t.Errorf("downpour %s is no longer accepted (%v):\n%s", strings.Join(args, " "), err, output)
	}

	if list := helpCommands.FindStringSubmatch(help); list != nil {
		for line := range strings.Lines(list[1]) {
			checked += checkCommand(t, slices.Concat(command, strings.Fields(line)[:1]))
		}
	}
	return checked + 1
}

func TestConfigKeysAreStillAccepted(t *testing.T) {
	setUp(t)
	example, err := os.ReadFile(filepath.Join(release.source(), "config.toml.example"))
	must(t, err)
	if !exampleSetting.Match(example) {
		t.Fatal("found no settings in the release's config.toml.example")
	}
	config := filepath.Join(t.TempDir(), "config.toml")
	settings := exampleSetting.ReplaceAll(example, []byte("$1"))
	must(t, os.WriteFile(config, settings, 0o600))
	// Every command checks the whole file, and status uses no network.
	status := flags("status", "--config", config, "--out", t.TempDir(), "--state", t.TempDir())
	current.start(t, status).succeeds()

	// A wrong key in the last table is noticed, so the file was indeed read to its end.
	must(t, os.WriteFile(config, append(settings, "no-such-key = 1\n"...), 0o600))
	current.start(t, status).exitsWith(exitUsage)
}
