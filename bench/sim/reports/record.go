//go:build linux

package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"downpour/bench/internal/rig"
	"downpour/bench/internal/testnet"
	"downpour/internal/protocol/wire"
)

const (
	group = "239.255.77.77:7777"
	// captureDelay is how long tcpdump is given to start, and to write the last packets.
	captureDelay = time.Second
	timeout      = time.Minute
)

// record runs a transfer, and returns the announcements and reports at the sender's interface, in pcap format.
func (s scenario) record(ctx context.Context, program, parent string) ([]byte, error) {
	dir, err := os.MkdirTemp(parent, "")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	payload, capture := filepath.Join(dir, "payload"), filepath.Join(dir, "capture")
	if err := rig.WriteFile(payload, s.mib*rig.MiB, rig.Random(1)); err != nil {
		return nil, err
	}
	net, err := testnet.New(ctx, s.Config)
	if err != nil {
		return nil, err
	}
	defer net.Close()

	// A packet's kind is the second byte after the UDP header.
	filter := fmt.Sprintf("udp[9] = %d or udp[9] = %d", wire.KindAnnouncement, wire.KindReport)
	tcpdump := []string{"tcpdump", "-i", "eth0", "-Z", "root", "-U", "--immediate-mode", "-s", "2048", "-w", capture, filter}
	if _, err := net.Start(testnet.Sender, tcpdump, os.Stderr); err != nil {
		return nil, err
	}
	for _, h := range s.Hosts() {
		receive := []string{program, "receive", group, "--quiet", "--out", filepath.Join(dir, h.String())}
		if _, err := net.Start(h, receive, os.Stderr); err != nil {
			return nil, err
		}
	}
	time.Sleep(captureDelay)
	send := []string{program, "send", payload, "--quiet", "--to", group, "--expect", strconv.Itoa(s.Receivers)}
	sender, err := net.Start(testnet.Sender, send, os.Stderr)
	if err != nil {
		return nil, err
	}
	select {
	case <-sender.Done():
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(timeout):
		return nil, fmt.Errorf("not done in %v", timeout)
	}
	if sender.Code != 0 {
		return nil, fmt.Errorf("the sender ended with %d", sender.Code)
	}
	time.Sleep(captureDelay)
	return os.ReadFile(capture)
}
