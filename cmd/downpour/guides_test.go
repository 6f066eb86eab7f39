//go:build unix

package main

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

// guides are the pages whose every shell line is run by a script.
var guides = []string{"../../docs/recipes.md", "../../docs/diode.md"}

var (
	shellBlock   = regexp.MustCompile("(?s)```sh\n(.*?)\n```")
	shellComment = regexp.MustCompile(` +# .*`)
	guideCommand = regexp.MustCompile(`(?m)^(?:on \w+ )?guide \w+ '(.*)'$`)
)

// guide spawns a line of a guide in a shell.
func guide(ts *testscript.TestScript, args []string) {
	shell := []string{args[0], "bash", "-o", "pipefail", "-c"}
	if strings.Contains(args[1], "|") {
		spawn(ts, append(shell, args[1]))
	} else { // so that a signal's exit code is the program's own
		spawn(ts, append(shell, "exec "+args[1]))
	}
}

func TestScriptsRunTheGuidesLines(t *testing.T) {
	var written, run []string
	for _, page := range guides {
		for _, block := range shellBlock.FindAllStringSubmatch(string(must(os.ReadFile(page))), -1) {
			written = append(written, strings.Split(shellComment.ReplaceAllString(block[1], ""), "\n")...)
		}
	}
	for _, script := range must(filepath.Glob(networkScripts)) {
		for _, command := range guideCommand.FindAllStringSubmatch(string(must(os.ReadFile(script))), -1) {
			run = append(run, strings.ReplaceAll(command[1], "''", "'"))
		}
	}
	if len(written) == 0 {
		t.Fatal("the guides have no shell lines")
	}
	for _, line := range written {
		if !slices.Contains(run, line) {
			t.Errorf("no script runs this line of a guide: %s", line)
		}
	}
	for _, line := range run {
		if !slices.Contains(written, line) {
			t.Errorf("no guide has this line of a script: %s", line)
		}
	}
}
