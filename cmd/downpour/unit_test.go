package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const unitFile = "../../packaging/downpour-subscribe.service"

func TestUnitSuitsTheProgram(t *testing.T) {
	lines := strings.Split(string(must(os.ReadFile(unitFile))), "\n")
	for _, setting := range []struct{ key, want, reason string }{
		{"Restart", "on-failure", "a crashed subscriber must come back"},
		{"RestartPreventExitStatus", strconv.Itoa(exitUsage), "only wrong usage may keep it down"},
		{"SuccessExitStatus", strconv.Itoa(exitInterrupted), "being stopped is no failure"},
		{"LimitCORE", "0", "a core dump would hold the group key"},
		{"SystemCallErrorNumber", "ENOSYS", "with another error, a filtered fchmodat2 leaves files with the wrong mode"},
	} {
		got := slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return !strings.HasPrefix(line, setting.key+"=") })
		if want := setting.key + "=" + setting.want; !slices.Equal(got, []string{want}) {
			t.Errorf("the unit has %q, want %s: %s", got, want, setting.reason)
		}
	}
}

func TestSystemdAcceptsTheUnit(t *testing.T) {
	analyze, err := exec.LookPath("systemd-analyze")
	if err != nil {
		t.Skip("systemd is not installed")
	}
	// The unit's program must exist, and it is not installed.
	unit := strings.Replace(string(must(os.ReadFile(unitFile))), "=/usr/bin/downpour ", "="+must(os.Executable())+" ", 1)
	name := filepath.Base(unitFile)
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(unit), 0o644); err != nil {
		t.Fatal(err)
	}
	// A setting that systemd ignores gives only a line that names the unit.
	if output, err := exec.Command(analyze, "verify", "--man=no", path).CombinedOutput(); err != nil || strings.Contains(string(output), name) {
		t.Errorf("systemd-analyze verify: %v\n%s", err, output)
	}
}
