//go:build unix

package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"downpour": main})
}

// TestScripts runs testdata/script. Every script must name a loopback address
// wherever downpour would otherwise use the default group.
//
// Besides testscript's own commands, scripts have these:
//
//	exits CODE PROGRAM ARG...   run a program, which must end with this code
//	spawn NAME PROGRAM ARG...   start a program, with its output in NAME.out and NAME.err
//	signal NAME INT|TERM|KILL|STOP|CONT|ABRT
//	reap NAME CODE|killed       wait for it to end so; its output becomes stdout and stderr
//	await FILE [REGEXP [VAR]]   wait for a file, or for a match in it; VAR gets the first group
//	freeport VAR...             set each variable to a port that nothing uses
//	events FILE                 check a stream of JSON events; FILE may be stdout or stderr
//	scrape URL                  fetch a page into stdout
//	mkfile PATH SIZE [SEED]     make a file of random bytes
//	mktext PATH SIZE [SEED]     make a file of text, which compresses to about a third
//	mktree DIR FILES [SEED]     make a tree with varied sizes, modes, times and links
//	[!] cmptree A B             compare files or trees, with modes, times and links
func TestScripts(t *testing.T) {
	params := scriptParams()
	params.Dir = "testdata/script"
	testscript.Run(t, params)
}

type scriptCommands = map[string]func(*testscript.TestScript, bool, []string)

func scriptParams() testscript.Params {
	return testscript.Params{
		RequireExplicitExec: true,
		RequireUniqueNames:  true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("HOME", env.WorkDir)
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			env.Values[processes{}] = map[string]*process{}
			return nil
		},
		Cmds: scriptCommands{
			"exits":    command(2, exits),
			"spawn":    command(2, spawn),
			"signal":   command(2, sendSignal),
			"reap":     command(2, reap),
			"await":    command(1, await),
			"freeport": command(1, freePorts),
			"events":   command(1, checkEvents),
			"scrape":   command(1, scrape),
			"mkfile":   command(2, makeFile),
			"mktext":   command(2, makeText),
			"mktree":   command(2, makeTree),
			"cmptree":  compareTrees,
		},
	}
}

// patience bounds every wait. It is long, since only a failing test uses it up.
const patience = 90 * time.Second

// command adapts a script command that needs so many arguments and cannot be negated.
func command(least int, run func(*testscript.TestScript, []string)) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, negated bool, args []string) {
		if negated || len(args) < least {
			ts.Fatalf("wrong usage: see TestScripts")
		}
		run(ts, args)
	}
}

func exits(ts *testscript.TestScript, args []string) {
	checkEnd(ts, ts.Exec(args[1], args[2:]...), args[0])
}

func checkEnd(ts *testscript.TestScript, err error, want string) {
	got := "0"
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok {
		ts.Check(err)
	} else if got = strconv.Itoa(exit.ExitCode()); !exit.Exited() {
		got = "killed"
	}
	if got != want {
		ts.Fatalf("the program ended with %s, want %s", got, want)
	}
}

// processes is the key of a script's spawned processes, by name.
type processes struct{}

type process struct {
	cmd   *exec.Cmd
	ended chan struct{}
	err   error
}

func spawned(ts *testscript.TestScript, name string) *process {
	p := ts.Value(processes{}).(map[string]*process)[name]
	if p == nil {
		ts.Fatalf("nothing was spawned as %s", name)
	}
	return p
}

func spawn(ts *testscript.TestScript, args []string) {
	name := args[0]
	stdout, err := os.Create(ts.MkAbs(name + ".out"))
	ts.Check(err)
	defer stdout.Close()
	stderr, err := os.Create(ts.MkAbs(name + ".err"))
	ts.Check(err)
	defer stderr.Close()
	ts.Check(ts.Exec("env")) // testscript has no other way to list a script's variables

	p := &process{cmd: exec.Command(args[1], args[2:]...), ended: make(chan struct{})}
	p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr = ts.MkAbs("."), stdout, stderr
	p.cmd.Env = strings.Split(strings.TrimSpace(ts.ReadFile("stdout")), "\n")
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // so that a signal reaches a whole pipeline
	ts.Check(p.cmd.Start())
	go func() {
		p.err = p.cmd.Wait()
		close(p.ended)
	}()
	ts.Value(processes{}).(map[string]*process)[name] = p
	ts.Defer(func() {
		select {
		case <-p.ended:
		default:
			_ = syscall.Kill(-p.cmd.Process.Pid, syscall.SIGKILL) // it may have ended just now
			<-p.ended
		}
	})
}

func sendSignal(ts *testscript.TestScript, args []string) {
	number, known := map[string]syscall.Signal{
		"INT": syscall.SIGINT, "TERM": syscall.SIGTERM, "KILL": syscall.SIGKILL, "STOP": syscall.SIGSTOP, "CONT": syscall.SIGCONT,
		"ABRT": syscall.SIGABRT,
	}[args[1]]
	if !known {
		ts.Fatalf("unknown signal %s", args[1])
	}
	ts.Check(syscall.Kill(-spawned(ts, args[0]).cmd.Process.Pid, number))
}

func reap(ts *testscript.TestScript, args []string) {
	name := args[0]
	p := spawned(ts, name)
	select {
	case <-p.ended:
	case <-time.After(patience):
		ts.Fatalf("%s is still running, and has printed:\n%s", name, ts.ReadFile(name+".err"))
	}
	fmt.Fprint(ts.Stdout(), ts.ReadFile(name+".out"))
	fmt.Fprint(ts.Stderr(), ts.ReadFile(name+".err"))
	checkEnd(ts, p.err, args[1])
}

func await(ts *testscript.TestScript, args []string) {
	pattern, err := regexp.Compile("(?m)" + optional(args[1:]))
	ts.Check(err)
	var text []byte
	for began := time.Now(); time.Since(began) < patience; time.Sleep(10 * time.Millisecond) {
		if _, err := os.Lstat(ts.MkAbs(args[0])); err == nil && len(args) == 1 {
			return
		}
		text, _ = os.ReadFile(ts.MkAbs(args[0])) // it may not be there yet
		if match := pattern.FindSubmatch(text); match != nil && len(args) > 1 {
			if len(args) > 2 {
				ts.Setenv(args[2], string(match[1]))
			}
			return
		}
	}
	ts.Fatalf("waited in vain; %s holds:\n%s", args[0], text)
}

// Ports come from below the range that the system hands out, and none is given
// twice, so that nothing takes one between its choice and its use.
const lowestPort, portCount = 10000, 20000

var (
	firstPort  = rand.IntN(portCount)
	portsGiven atomic.Int32
)

func freePorts(ts *testscript.TestScript, names []string) {
	for len(names) > 0 {
		n := int(portsGiven.Add(1))
		if n > portCount {
			ts.Fatalf("no port is free")
		}
		port := strconv.Itoa(lowestPort + (firstPort+n)%portCount)
		if socket, err := net.ListenPacket("udp", "127.0.0.1:"+port); err == nil {
			ts.Check(socket.Close())
			ts.Setenv(names[0], port)
			names = names[1:]
		}
	}
}

// checkEvents wants one JSON object a line, each with an event, and a summary last and only last.
func checkEvents(ts *testscript.TestScript, args []string) {
	lines := bytes.Split(bytes.TrimSuffix([]byte(ts.ReadFile(args[0])), []byte("\n")), []byte("\n"))
	for i, line := range lines {
		var object struct{ Event string }
		if err := json.Unmarshal(line, &object); err != nil || object.Event == "" {
			ts.Fatalf("line %d is not an event: %s", i+1, line)
		}
		if (object.Event == "summary") != (i == len(lines)-1) {
			ts.Fatalf("line %d of %d is a %s event", i+1, len(lines), object.Event)
		}
	}
}

func scrape(ts *testscript.TestScript, args []string) {
	client := http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get(args[0])
	ts.Check(err)
	defer response.Body.Close()
	_, err = io.Copy(ts.Stdout(), response.Body)
	ts.Check(err)
}
