package main

import (
	"os"
	"strings"
	"testing"
)

// runQuietly runs a command line in an empty folder, with a config file and at most one
// variable. Two single quotes stand for an empty argument.
func runQuietly(t *testing.T, line, variable, file string) (code int, stdout, stderr string) {
	t.Helper()
	t.Chdir(t.TempDir())
	if err := os.WriteFile("c.toml", []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	if name, value, ok := strings.Cut(variable, "="); ok {
		t.Setenv(name, value)
	}
	t.Setenv("GOMEMLIMIT", "off") // leaves this process's own limit alone
	args := strings.Fields(line + " --quiet --json --config c.toml")
	for i := range args {
		args[i] = strings.Trim(args[i], "'")
	}
	var out, errOut strings.Builder
	code = newSession(nil, &out, &errOut).execute(t.Context(), args)
	return code, out.String(), errOut.String()
}

const (
	briefReceive = "receive 127.0.0.1:0 --timeout 10ms --memory 32MiB "
	briefSend    = "send c.toml --to 127.0.0.1:9 --timeout 10ms --memory 32MiB "
)

func TestAnEmptyGuardWarns(t *testing.T) {
	for name, c := range map[string]struct{ line, variable, file, want string }{
		"flag":            {line: briefReceive + "--only ''", want: "--only is empty, so any transfer is accepted"},
		"flag over file":  {line: briefReceive + "--only ''", file: `only = "a"`, want: "--only is empty"},
		"variable":        {line: briefReceive, variable: "DOWNPOUR_ONLY=", want: "DOWNPOUR_ONLY is empty"},
		"file":            {line: briefReceive, file: `only = ""`, want: "c.toml:1: only is empty"},
		"resume":          {line: "resume", variable: "DOWNPOUR_ONLY=", want: "DOWNPOUR_ONLY is empty"},
		"resume's source": {line: "resume --source ''", want: "--source is empty"},
		"from":            {line: briefReceive + "--from ''", want: "--from is empty"},
		"key":             {line: briefReceive, variable: "DOWNPOUR_KEY=", want: "DOWNPOUR_KEY is empty"},
		"trust":           {line: briefReceive, variable: "DOWNPOUR_TRUST=", want: "DOWNPOUR_TRUST is empty"},
		"empty list":      {line: briefReceive, variable: "DOWNPOUR_TRUST=[]", file: `trust = "a.pub"`, want: "DOWNPOUR_TRUST is empty"},
		"sign":            {line: briefSend, variable: "DOWNPOUR_SIGN=", want: "DOWNPOUR_SIGN is empty"},

		"not given":         {line: briefReceive},
		"overridden":        {line: briefReceive + "--only a", file: `only = ""`},
		"file fills in":     {line: briefReceive, variable: "DOWNPOUR_ONLY=", file: `only = "a"`},
		"hidden by a rival": {line: briefSend, variable: "DOWNPOUR_SERVE="},
		"another command's": {line: briefSend, variable: "DOWNPOUR_ONLY="},
		"remembered":        {line: "resume", variable: "DOWNPOUR_KEY="},
		"not a guard":       {line: briefReceive + "--label ''"},
	} {
		t.Run(name, func(t *testing.T) {
			code, stdout, stderr := runQuietly(t, c.line, c.variable, c.file)
			want := 1
			if c.want == "" {
				want = 0
			}
			printed := strings.Count(stderr, "warning: "+c.want)
			notices := strings.Count(stdout, `"message":"warning: `+c.want)
			if code == exitUsage || printed != want || notices != want {
				t.Errorf("want %d of %q, got exit code %d and\n%s%s", want, c.want, code, stderr, stdout)
			}
		})
	}
}

func TestAnEmptyKeyIsRefused(t *testing.T) {
	for flag, line := range map[string]string{"key": briefReceive, "trust": briefReceive, "sign": briefSend} {
		for _, c := range []struct{ line, file string }{{line: line + "--" + flag + " ''"}, {line, flag + ` = ""`}} {
			if code, _, stderr := runQuietly(t, c.line, "", c.file); code != exitUsage || !strings.Contains(stderr, errEmpty.Error()) {
				t.Errorf("%+v ended with %d and %q", c, code, stderr)
			}
		}
	}
}

func TestEveryGuardIsAFlag(t *testing.T) {
	commands := schema()
	for name := range withoutGuard {
		if commands["send"].Lookup(name) == nil && commands["receive"].Lookup(name) == nil {
			t.Errorf("there is no --%s", name)
		}
	}
}
