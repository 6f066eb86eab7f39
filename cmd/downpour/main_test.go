package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"downpour/cmd/downpour/internal/config"
	"downpour/internal/base/addrspace"
	"downpour/internal/base/units"
	"downpour/keyfile"
	"downpour/rate"
	"downpour/receiver"
	"downpour/sender"
	"downpour/store"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func parse(t *testing.T, register func(*pflag.FlagSet), args ...string) *pflag.FlagSet {
	t.Helper()
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	register(flags)
	if err := flags.Parse(args); err != nil {
		t.Fatal(err)
	}
	return flags
}

func TestExitCodes(t *testing.T) {
	for err, want := range map[error]int{
		nil:                                       0,
		errors.New("disk full"):                   1,
		misuse("no"):                              2,
		fmt.Errorf("%w: x", sender.ErrOptions):    2,
		fmt.Errorf("%w: x", receiver.ErrOptions):  2,
		fmt.Errorf("%w: x", sender.ErrIncomplete): 3,
		errInterrupted:                            130,
	} {
		if got := exitCode(err); got != want {
			t.Errorf("%v gives %d, want %d", err, got, want)
		}
	}
}

func TestSendFlagsBecomeOptions(t *testing.T) {
	for line, want := range map[string]sender.Options{
		"":                   {}, // above all no Timeout, which would bound the first wait
		"--timeout 60s":      {Timeout: time.Minute},
		"--loss 0 --burst 0": {Loss: -1, Burst: -1},
		"--to a --to b --expect 3 --wait 1m --max-rate 1G --min-rate 1MB/s --congestion UDT": {
			To: []string{"a", "b"}, Expect: 3, Wait: time.Minute, MaxRate: 1e9, MinRate: 8e6, Congestion: rate.UDT,
		},
		"--one-way --loop --rate 9M --loss 20% --burst 1s --settle 2s --priority a=b=25% --exclude *.{a,b} --name n": {
			OneWay: true, Loop: true, Rate: 9e6, Loss: 0.2, Burst: time.Second, Settle: 2 * time.Second,
			Priorities: []sender.Priority{{Glob: "a=b", Fraction: 0.25}}, Exclude: []string{"*.{a,b}"}, Name: "n",
		},
		"--serve :1 --interface lo --bind :2 --ttl 3 --mtu 1400 --dscp 0x2e --no-offload --memory 64MiB": {
			Serve: ":1", Interface: "lo", Bind: ":2", TTL: 3, MTU: 1400, DSCP: 46, NoOffload: true, Memory: 64 << 20,
		},
	} {
		var f sendFlags
		parse(t, f.register, strings.Fields(line)...)
		if got := must(f.load()); !reflect.DeepEqual(got, want) {
			t.Errorf("%q gives\n%+v, want\n%+v", line, got, want)
		}
	}
}

func TestHelpShowsTheLibrariesDefaults(t *testing.T) {
	flags := schema()["send"]
	timeout := must(units.ParseDuration(flags.Lookup("timeout").DefValue))
	memory := must(units.ParseSize(flags.Lookup("memory").DefValue))
	loss := must(units.ParseShare(flags.Lookup("loss").DefValue))
	if timeout != sender.DefaultTimeout || sender.DefaultTimeout != receiver.DefaultTimeout || memory != receiver.DefaultMemory || loss != sender.DefaultLoss {
		t.Errorf("help shows %v, %v and %v", timeout, memory, loss)
	}
}

func TestResumeListensAsBefore(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := keyfile.WriteGroupKey("group.key"); err != nil {
		t.Fatal(err)
	}
	public := must(keyfile.WriteIdentity("id.key"))
	if err := os.WriteFile("id.pub", []byte(public), 0o600); err != nil {
		t.Fatal(err)
	}
	var first receiveFlags
	parse(t, first.registerOnce, "--key=group.key", "--trust=id.pub", "--trust="+public, "--interface=lo", "--source=127.0.0.2",
		"--overwrite", "--label=rack 4", "--max-size=1GB", "--memory=64MiB", "--timeout=1.5ms", "--no-offload")
	first.options.Listen = "127.0.0.1:9"
	want := must(first.load())
	secret := strings.TrimSpace(string(must(os.ReadFile("group.key"))))
	if kept := fmt.Sprint(want.Settings); strings.Contains(kept, secret) || strings.Contains(kept, string(want.Key)) {
		t.Errorf("the settings hold the key: %s", kept)
	}

	t.Chdir(t.TempDir())
	transfer := store.Info{ID: "0123456789abcdef", Name: "disk.img", Settings: want.Settings}
	file := []config.Layer{{{Flag: "label", Values: []string{"from the file"}}, {Flag: "from", Values: []string{"127.0.0.1:8"}}}}
	got := must(must(restore(transfer, nil, file)).load())
	want.Only, want.Settings, got.Settings = "disk.img", nil, nil
	if !reflect.DeepEqual(got, want) {
		t.Errorf("resumed with\n%+v, want\n%+v", got, want)
	}

	commandLine := config.CommandLine(parse(t, new(receiveFlags).registerOnce, "--from=127.0.0.1:7", "--overwrite=false", "--trust="+public))
	got = must(must(restore(transfer, commandLine, file)).load())
	if got.From != "127.0.0.1:7" || got.Listen != "" || got.Overwrite || len(got.Trust) != 1 || got.Label != "rack 4" {
		t.Errorf("flags did not replace what was remembered: %+v", got)
	}
}

func TestResumeTakesTheLatestOfEachName(t *testing.T) {
	for only, want := range map[string][]string{"": {"cc", "bb"}, "one": {"cc"}, "aa": {"aa"}, "three": nil} {
		var got []string
		for _, transfer := range resumable([]store.Info{
			{ID: "aa", Name: "one", Updated: time.Unix(1, 0)},
			{ID: "bb", Name: "two", Updated: time.Unix(2, 0)},
			{ID: "cc", Name: "one", Updated: time.Unix(3, 0)},
		}, only) {
			got = append(got, transfer.ID)
		}
		if !slices.Equal(got, want) {
			t.Errorf("--only %q resumes %v, want %v", only, got, want)
		}
	}
}

func TestStatusTable(t *testing.T) {
	got := statusTable([]store.Info{
		{ID: "0123456789abcdef", Name: "a\x1b[2J", Files: 3, Bytes: 4 << 20, Done: 1 << 20, DiskBytes: 2 << 20, Updated: time.Unix(10, 0)},
		{ID: "fedcba9876543210", Name: "log", Files: 1, Bytes: -1, Done: 5, Active: true},
	}, time.Unix(100, 0))
	want := `NAME      ID            ITEMS  HERE                  ON DISK  STATE
a\x1b[2J  0123456789ab  3      1 MiB of 4 MiB (25%)  2 MiB    stopped 1m30s ago
log       fedcba987654  1      5 B                   0 B      receiving
`
	if got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestMemoryLimitFollowsTheTransfers(t *testing.T) {
	t.Setenv("GOMEMLIMIT", "off") // leaves this process's own limit alone
	const base = 256<<20 - outsideHeap
	m := newMemoryLimit(0, false)
	if got := m.limit(400 << 20); got != 480<<20 {
		t.Errorf("while a huge tree is listed the limit is %d, want room above the live heap", got)
	}
	transfer := receiver.Transfer{ID: "a", Files: 1e6, Bytes: 1 << 40}
	m.receiverEvent(receiver.Started{Transfer: transfer})
	if got, want := m.limit(0), int64(base+300e6+64<<20); got != want {
		t.Errorf("during the transfer the limit is %d, want %d", got, want)
	}
	m.receiverEvent(receiver.Finished{Summary: receiver.Summary{Transfer: transfer}})
	if got := m.limit(0); got != base {
		t.Errorf("after it the limit is %d, want %d", got, base)
	}
	if got := newMemoryLimit(math.MaxInt64, false).limit(0); got > addrspace.MaxMemory {
		t.Errorf("the limit of %d is beyond the address space", got)
	}
}

func TestOnlyLargeTransfersGetHugePages(t *testing.T) {
	t.Setenv("GOMEMLIMIT", "off")
	for bytes, want := range map[int64]bool{0: false, 8 << 20: false, 1 << 30: true, -1: true} {
		m, got := newMemoryLimit(0, false), false
		m.useHugePages = func() { got = true }
		if m.receiverEvent(receiver.Started{Transfer: receiver.Transfer{Bytes: bytes}}); got != want {
			t.Errorf("huge pages for %d bytes: %v", bytes, got)
		}
	}
}

func TestBuffersAreNotDoubledByGarbage(t *testing.T) {
	const mib = 1 << 20
	for name, c := range map[string]struct {
		live, scannable int64
		want            int
	}{
		"a small heap":      {6 * mib, mib, 100},
		"some buffers":      {20 * mib, mib, 50},
		"many buffers":      {128 * mib, mib, 25},
		"a million entries": {300 * mib, 200 * mib, 100},
	} {
		if got := gcPercent(c.live, c.scannable); got != c.want {
			t.Errorf("%s: the heap may grow by %d%%, want %d%%", name, got, c.want)
		}
	}
}

func TestClosedOutputIsAnError(t *testing.T) {
	t.Setenv("DOWNPOUR_CONFIG", os.DevNull)
	for _, args := range [][]string{{"version"}, {"version", "--json"}} {
		reader, stdout := io.Pipe()
		reader.CloseWithError(syscall.EPIPE)
		var stderr strings.Builder
		code := newSession(nil, stdout, &stderr).execute(context.Background(), args)
		if want := "downpour: cannot write the output: broken pipe\n"; code != exitFailed || stderr.String() != want {
			t.Errorf("%v ended with %d and %q", args, code, stderr.String())
		}
	}
}

func allFlags() []string {
	names := map[string]bool{}
	for _, flags := range schema() {
		flags.VisitAll(func(flag *pflag.Flag) { names[flag.Name] = true })
	}
	return slices.Sorted(maps.Keys(names))
}

func TestExampleConfigHasEveryFlag(t *testing.T) {
	const example = "../../config.toml.example"
	if file := must(config.Load(example, schema())); len(file) != 0 {
		t.Errorf("as it stands, the example sets %v", file)
	}
	path := filepath.Join(t.TempDir(), "config.toml")
	uncommented := regexp.MustCompile(`(?m)^#([a-z])`).ReplaceAll(must(os.ReadFile(example)), []byte("$1"))
	if err := os.WriteFile(path, uncommented, 0o600); err != nil {
		t.Fatal(err)
	}
	file, err := config.Load(path, schema())
	if err != nil {
		t.Fatal(err)
	}
	settings := slices.Concat(slices.Collect(maps.Values(file))...)
	for _, name := range allFlags() {
		if !slices.ContainsFunc(settings, func(s config.Setting) bool { return s.Flag == name }) {
			t.Errorf("%s lacks %s", example, name)
		}
	}
}

func TestReferenceHasEveryFlag(t *testing.T) {
	reference := must(os.ReadFile("../../docs/commands.md"))
	for _, name := range allFlags() {
		if !regexp.MustCompile("(?m)^\\| `--" + name + "[ `]").Match(reference) {
			t.Errorf("docs/commands.md has no row for --%s", name)
		}
	}
}
