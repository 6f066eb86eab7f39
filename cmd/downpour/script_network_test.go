//go:build unix

package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
	"golang.org/x/sync/errgroup"

	"downpour/internal/testbed/netns"
)

const networkScripts = "testdata/script/network/*.txtar"

// The scripts mostly wait, so more run at once than t.Parallel allows on a small machine.
const scriptsAtOnce = 4

// TestNetworkScripts runs each script in a network namespace of its own, where it
// may use the default group. It starts on a host whose eth0 has 192.0.2.1 and
// fd77::1. At the other end of that cable is the host "far", whose eth0 has
// 192.0.2.7 and fd77::7. Neither has a default or a multicast route.
//
// These scripts have the commands of TestScripts, and:
//
//	guide NAME 'LINE'               spawn a shell line that stands in one of the guides
//	on HOST COMMAND ARG...          run one of our commands on another host
//	setup PROGRAM ARG...            run such as ip or nft; skip if it or its feature is missing
//	host NAME PREFIX FAR-PREFIX     add a host, whose eth0 is cabled to a new interface called NAME
//	loopdevice VAR FILE             attach a file as a block device; skip if that is not allowed
func TestNetworkScripts(t *testing.T) {
	var scripts errgroup.Group
	scripts.SetLimit(scriptsAtOnce)
	for _, script := range must(filepath.Glob(networkScripts)) {
		scripts.Go(func() error {
			t.Run(strings.TrimSuffix(filepath.Base(script), ".txtar"), func(t *testing.T) { runInNamespace(t, script) })
			return nil
		})
	}
	_ = scripts.Wait() // they fail through t
}

func runInNamespace(t *testing.T, script string) {
	if !netns.Enter(t) {
		return
	}
	params := scriptParams()
	params.Files, params.Condition = []string{script}, condition
	newNetwork(t, params.Cmds)
	testscript.RunT(inline{t}, params)
}

// condition adds [ipv6] to testscript's own.
func condition(name string) (bool, error) {
	if name != "ipv6" {
		return false, fmt.Errorf("unknown condition %s", name)
	}
	_, err := os.Stat("/proc/net/if_inet6")
	return err == nil, nil
}

// inline runs a script as the test itself, so that a skip is seen outside the namespace.
type inline struct{ *testing.T }

func (t inline) Run(_ string, f func(testscript.T)) { f(t) }
func (inline) Parallel()                            {}
func (inline) Verbose() bool                        { return false }

// A network is the hosts of one script.
type network struct {
	t        *testing.T
	hosts    map[string]*netns.Host
	commands scriptCommands
}

// newNetwork builds the first two hosts, and adds its commands to the others.
func newNetwork(t *testing.T, commands scriptCommands) {
	n := &network{t: t, hosts: map[string]*netns.Host{}, commands: commands}
	netns.Run(t, "ip link delete "+netns.Interface)
	n.connect("far", "eth0", []string{"192.0.2.1/24", "fd77::1/64"}, []string{"192.0.2.7/24", "fd77::7/64"})
	commands["guide"] = command(2, guide)
	commands["on"] = command(2, n.on)
	commands["setup"] = command(1, n.setup)
	commands["host"] = command(3, n.addHost)
	commands["loopdevice"] = command(2, n.loopDevice)
}

// connect makes a host whose eth0 is the far end of a new cable.
func (n *network) connect(host, cable string, near, far []string) {
	t, h := n.t, netns.NewHost(n.t)
	n.hosts[host] = h
	netns.Cable(t, cable, netns.FarEnd, near...)
	// A batch would cross the cable whole, past any MTU, and be dropped whole.
	netns.Run(t, "ip link set "+cable+" gso_max_segs 1")
	h.Plug(t, netns.FarEnd)
	h.Do(t, func() {
		netns.Run(t, "ip link set "+netns.FarEnd+" down")
		netns.Run(t, "ip link set "+netns.FarEnd+" name eth0")
		h.Plug(t, "eth0", far...) // it is there already, and only gets its addresses
	})
	netns.Settle(t, cable)
}

func (n *network) addHost(_ *testscript.TestScript, args []string) {
	n.connect(args[0], args[0], args[1:2], args[2:])
}

func (n *network) on(ts *testscript.TestScript, args []string) {
	host, run := n.hosts[args[0]], n.commands[args[1]]
	if host == nil || run == nil {
		ts.Fatalf("unknown host or command: see TestNetworkScripts")
	}
	host.Do(n.t, func() { run(ts, false, args[2:]) })
}

func (n *network) setup(ts *testscript.TestScript, args []string) {
	_, err := ts.Stdout().Write([]byte(netns.Run(n.t, strings.Join(args, " "))))
	ts.Check(err)
}

func (n *network) loopDevice(ts *testscript.TestScript, args []string) {
	output, err := exec.Command("losetup", "--find", "--show", ts.MkAbs(args[1])).CombinedOutput()
	if err != nil {
		n.t.Skipf("cannot make a loop device, which needs root: %v %s", err, output)
	}
	device := strings.TrimSpace(string(output))
	ts.Setenv(args[0], device)
	// Detached while it is open, the device goes with this process, however that ends.
	held, err := os.Open(device)
	ts.Check(exec.Command("losetup", "--detach", device).Run())
	ts.Check(err)
	ts.Defer(func() { held.Close() })
}
