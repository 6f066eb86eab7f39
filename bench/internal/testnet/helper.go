//go:build linux

package testnet

import (
	"fmt"
	"os"
	"os/exec"
)

// helperWord is the first argument of a copy of the program that runs a part of the network.
const helperWord = "testnet-helper"

// startHelper runs a part of the network in the hub, ahead of the hosts' programs.
// In a process of its own, its memory stays out of their peak RSS.
func (n *Network) startHelper(input *os.File, args ...string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	cmd := exec.Command("nice", append([]string{"-n", "-15", self, helperWord}, args...)...)
	cmd.Stdin, cmd.Stderr = input, os.Stderr
	p, err := n.watch(hub, cmd)
	if err == nil {
		n.helpers = append(n.helpers, p)
	}
	return err
}

// RunHelper returns at once, unless a Network started this process to run a part of it.
func RunHelper() {
	if len(os.Args) < 3 || os.Args[1] != helperWord {
		return
	}
	fmt.Fprintf(os.Stderr, "lab: %s: %v\n", os.Args[2], runHelper(os.Args[2], os.Args[3:]))
	os.Exit(1)
}

// runHelper returns only if it fails.
func runHelper(name string, args []string) error {
	switch {
	case name == "noise" && len(args) == 2:
		return makeNoise(args[0], args[1])
	case name == "user" && len(args) > 0:
		return runAsUser(args)
	case name == "delay" && len(args) == 2:
		return runDelayLine(args[0], args[1], os.Stdin)
	}
	return fmt.Errorf("wrong arguments %q", args)
}
