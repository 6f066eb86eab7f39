package compat

import (
	"context"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// patience bounds the life of every process. Only a test that fails waits this long.
const patience = 2 * time.Minute

const (
	exitUsage       = 2
	exitUnfinished  = 3
	exitInterrupted = 130
)

// onLoopback holds the flags that keep a command on this host.
var onLoopback = []string{"--interface", "127.0.0.1"}

// anyPort lets the system choose a port, which the program then names in an event.
const anyPort = "127.0.0.1:0"

// An event has those fields of the JSON events that the tests read.
type event struct {
	Event         string
	Name          string
	Message       string
	Address       string
	Addresses     []string
	ID            string
	Digest        string
	OK            bool
	Receivers     []struct{ Outcome string }
	ReceivedBytes int `json:"received_bytes"`
	ReusedBytes   int `json:"reused_bytes"`
	ReceiversDone int `json:"receivers_done"`
}

// An output collects what a process prints, and may be read meanwhile.
type output struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// A process is a running command. It is killed when its test ends, and what it
// printed is logged if the test has failed.
type process struct {
	t              *testing.T
	name           string
	cmd            *exec.Cmd
	stdout, stderr output
	events         *output // whichever of the two the events go to
	read           int     // how many bytes of events await has passed
	exited         chan struct{}
}

// command prepares a command that sees none of the user's settings.
func (v version) command(t *testing.T, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, v.program(), args...)
	cmd.Dir = t.TempDir()
	cmd.Env = []string{"HOME=" + cmd.Dir}
	return cmd
}

// start starts a command with --json. Its arguments come in groups, which are joined.
func (v version) start(t *testing.T, args ...[]string) *process {
	t.Helper()
	return v.startWithInput(t, nil, args...)
}

func (v version) startWithInput(t *testing.T, stdin io.Reader, args ...[]string) *process {
	t.Helper()
	words := append(slices.Concat(args...), "--json")
	p := &process{t: t, name: string(v) + " " + words[0], cmd: v.command(t, words...), exited: make(chan struct{})}
	p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = stdin, &p.stdout, &p.stderr
	p.events = &p.stdout
	if i := slices.Index(words, "--out"); i >= 0 && words[i+1] == "-" {
		p.events = &p.stderr
	}
	if err := p.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		defer close(p.exited)
		_ = p.cmd.Wait() // the exit code says all that the tests need
	}()
	t.Cleanup(func() {
		<-p.exited
		if t.Failed() {
			t.Logf("%s\n%s", p.cmd, p.events)
			if p.events != &p.stderr {
				t.Log(&p.stderr)
			}
		}
	})
	return p
}

// await returns the next event of a kind, and passes over all before it.
func (p *process) await(kind string) event {
	p.t.Helper()
	for exited := false; ; {
		line, _, whole := strings.Cut(p.events.String()[p.read:], "\n")
		if whole {
			p.read += len(line) + 1
			var e event
			if err := json.Unmarshal([]byte(line), &e); err != nil {
				p.t.Fatalf("%s printed %q, which is no event: %v", p.name, line, err)
			}
			if e.Event == kind {
				return e
			}
			continue
		}
		if exited {
			p.t.Fatalf("%s ended without a further %s event: %v", p.name, kind, p.cmd.ProcessState)
		}
		select {
		case <-p.exited:
			exited = true
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// skipEvents passes over the events that have come so far.
func (p *process) skipEvents() { p.read = strings.LastIndexByte(p.events.String(), '\n') + 1 }

// awaitAddress returns a receiver's address, once it listens.
func (p *process) awaitAddress() string {
	p.t.Helper()
	return p.await("listening").Address
}

// awaitPublished waits until a subscriber has published the transfer of a name.
func (p *process) awaitPublished(name string) {
	p.t.Helper()
	for {
		if e := p.await("finished"); e.Name == name && e.OK {
			return
		}
	}
}

// exitsWith waits for the process to end with an exit code, and returns its summary.
func (p *process) exitsWith(code int) event {
	p.t.Helper()
	<-p.exited
	if p.cmd.ProcessState.ExitCode() != code {
		p.t.Fatalf("%s ended with %v, want exit status %d", p.name, p.cmd.ProcessState, code)
	}
	return p.await("summary")
}

func (p *process) succeeds() event {
	p.t.Helper()
	return p.exitsWith(0)
}

// interrupt stops the process as Ctrl-C does.
func (p *process) interrupt() {
	p.t.Helper()
	if err := p.cmd.Process.Signal(os.Interrupt); err != nil {
		p.t.Fatalf("%s: %v", p.name, err)
	}
	p.exitsWith(exitInterrupted)
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // it may have ended already
	<-p.exited
}

// send returns the start of a command line that sends path to an address on loopback.
func send(path, to string) []string {
	return append([]string{"send", path, "--to", to, "--bind", anyPort}, onLoopback...)
}

// listen returns the start of a command line for receive or subscribe on loopback.
func listen(command, address, out string) []string {
	return append([]string{command, address, "--out", out}, onLoopback...)
}

func flags(words ...string) []string { return words }
