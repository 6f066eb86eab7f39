// Package netns runs a test in a network namespace of its own, where multicast
// reaches nobody and the test may add links, routes and queues.
//
// It needs Linux, the ip program, and either root or user namespaces. Without
// them the test is skipped with the reason.
package netns

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"net"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

// Every namespace has loopback and this interface, which can multicast. It has
// no default route, like a network made for imaging.
const (
	Interface = "eth0"
	Addr      = "10.77.0.1" // in a /24
	Addr6     = "fd77::1"   // in a /64
	// FarEnd is the other end of the interface's cable, and has no address.
	FarEnd = "far0"
)

// insideVar is set in the process that runs inside.
const insideVar = "NETNS_TEST_INSIDE"

// Enter runs the calling test again, in a new process inside a new namespace.
// It returns true there. Outside it waits, passes on the result, and returns false:
//
//	if !netns.Enter(t) {
//		return
//	}
//
// Call it first, or straight after t.Parallel. It may be called in a subtest,
// but only once on the way from the top-level test to any other.
func Enter(t *testing.T) bool {
	t.Helper()
	if os.Getenv(insideVar) == "" {
		rerun(t)
		return false
	}
	Run(t, "ip link set lo up")
	Cable(t, Interface, FarEnd, Addr+"/24", Addr6+"/64")
	return true
}

func rerun(t *testing.T) {
	t.Helper()
	program(t, "ip")
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), self, arguments(t)...)
	// The race detector would otherwise add a second to every test.
	cmd.Env = append(os.Environ(), insideVar+"=1", "GORACE=atexit_sleep_ms=0 "+os.Getenv("GORACE"))
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr = &output, &output
	if err := startIsolated(cmd); err != nil {
		t.Skipf("cannot make a network namespace: %v", err)
	}
	err = cmd.Wait()
	// Quoted, the inner run's lines are not taken for this one's by go test.
	text := "> " + strings.ReplaceAll(strings.TrimSpace(output.String()), "\n", "\n> ")
	switch {
	case err == nil && strings.Contains(text, "--- SKIP: "+t.Name()+" "):
		t.Skipf("in the namespace:\n%s", text)
	case err != nil || !strings.Contains(text, "--- PASS: "+t.Name()+" "):
		t.Fatalf("in the namespace: %v\n%s", err, text)
	case testing.Verbose():
		t.Logf("in the namespace:\n%s", text)
	}
}

// arguments makes the test binary run t alone.
func arguments(t *testing.T) []string {
	levels := strings.Split(t.Name(), "/")
	for i, level := range levels {
		levels[i] = "^" + regexp.QuoteMeta(level) + "$"
	}
	args := []string{"-test.v", "-test.run=" + strings.Join(levels, "/")}
	if deadline, ok := t.Deadline(); ok { // a little sooner, so that its stack traces are seen
		args = append(args, fmt.Sprint("-test.timeout=", time.Until(deadline)*9/10))
	}
	for _, name := range []string{"test.short", "test.gocoverdir"} {
		if f := flag.Lookup(name); f != nil && f.Value.String() != "" {
			args = append(args, "-"+name+"="+f.Value.String())
		}
	}
	return args
}

// Cable adds an interface with the given addresses, and the far end of its cable.
// Both are running when it returns.
func Cable(t *testing.T, name, farEnd string, prefixes ...string) {
	t.Helper()
	Run(t, "ip link add "+name+" type veth peer name "+farEnd)
	// Errors mean that there is no IPv6.
	_ = os.WriteFile("/proc/sys/net/ipv6/conf/"+farEnd+"/disable_ipv6", []byte("1"), 0)
	Run(t, "ip link set "+farEnd+" up")
	configure(t, name, prefixes)
	Settle(t, farEnd)
}

func configure(t *testing.T, name string, prefixes []string) {
	t.Helper()
	noIPv6 := os.WriteFile("/proc/sys/net/ipv6/conf/"+name+"/accept_dad", []byte("0"), 0) != nil
	Run(t, "ip link set "+name+" up")
	for _, prefix := range prefixes {
		switch {
		case !strings.Contains(prefix, ":"):
			Run(t, "ip address add "+prefix+" dev "+name)
		case !noIPv6:
			Run(t, "ip address add "+prefix+" dev "+name+" nodad")
		}
	}
	Settle(t, name)
}

// Settle waits until an interface is running and its addresses can be used. The
// kernel sees to both in the background, which on a busy machine takes a while.
func Settle(t *testing.T, name string) {
	t.Helper()
	for start := time.Now(); !settled(t, name); time.Sleep(time.Millisecond) {
		if time.Since(start) > time.Minute {
			t.Fatalf("%s did not come up", name)
		}
	}
}

func settled(t *testing.T, name string) bool {
	t.Helper()
	Run(t, "ip link show "+name) // asking for one link makes the kernel catch up on its state
	ifi, err := net.InterfaceByName(name)
	if err != nil || ifi.Flags&net.FlagRunning == 0 {
		return false
	}
	addrs, err := ifi.Addrs()
	if err != nil || len(addrs) == 0 {
		return err == nil
	}
	// An address takes packets only once it has a local route.
	routes := Run(t, "ip route show table all dev "+name)
	return !slices.ContainsFunc(addrs, func(a net.Addr) bool {
		return !strings.Contains(routes, "local "+a.(*net.IPNet).IP.String()+" ")
	})
}

// RequireIPv6 skips the test if the namespace has no IPv6.
func RequireIPv6(t *testing.T) {
	t.Helper()
	conn, err := net.ListenPacket("udp6", "["+Addr6+"]:0")
	if err != nil {
		t.Skipf("no IPv6: %v", err)
	}
	conn.Close()
}

// lacking matches what ip, tc and nft say of a feature that the kernel does not
// have, or does not grant in a user namespace.
var lacking = regexp.MustCompile(`(?i)unknown device type|kind is unknown|not supported|not permitted|could not process rule`)

// Run runs a command such as "ip route add ..." inside the namespace, and returns
// its output. The test is skipped if the program or the kernel's feature is missing.
func Run(t *testing.T, command string) string {
	t.Helper()
	if os.Getenv(insideVar) == "" {
		t.Fatal("netns.Run would change the host's network: call netns.Enter first")
	}
	words := strings.Fields(command)
	output, err := exec.Command(program(t, words[0]), words[1:]...).CombinedOutput()
	if _, exited := errors.AsType[*exec.ExitError](err); exited && lacking.Match(output) {
		t.Skipf("%s: %s", command, output)
	}
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, output)
	}
	return string(output)
}

func program(t *testing.T, name string) string {
	t.Helper()
	for _, dir := range []string{"", "/usr/sbin/", "/sbin/"} {
		if path, err := exec.LookPath(dir + name); err == nil {
			return path
		}
	}
	t.Skipf("the %s program is not installed", name)
	return ""
}
