//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"downpour/bench/internal/testnet"
)

const receiver testnet.Host = 1

// A link joins the sender to one receiver. Its offloads are off, so each packet is counted with its headers.
type link struct {
	options
	work string
}

func (l link) out() string { return filepath.Join(l.work, "out") }

// A tool is what runs on the two hosts.
type tool struct {
	name          string
	send, receive []string
	daemon        bool // the receiver does not exit
}

func (l link) downpourTool(in input) tool {
	send := []string{l.downpour, "send", in.payload(), "--to", receiver.Address() + ":7777", "--expect", "1"}
	return tool{
		name:    "downpour",
		send:    slices.Concat(send, strings.Fields(l.sendFlags)),
		receive: []string{l.downpour, "receive", ":7777", "--out", l.out(), "--overwrite"},
	}
}

// rsyncTool pushes to a daemon, which spares rsync the cost of ssh. Like Downpour, it keeps links, modes and times.
func (l link) rsyncTool(in input) tool {
	config := "use chroot = no\nreverse lookup = no\nlog file = /dev/stderr\nuid = 0\ngid = 0\n[out]\nread only = no\npath = " + l.out()
	return tool{
		name: "rsync",
		send: []string{"rsync", "-rlptz", in.payload(), "rsync://" + receiver.Address() + "/out/"},
		receive: []string{"sh", "-c", `echo "$0" >"$1" && exec rsync --daemon --no-detach --config="$1"`,
			config, filepath.Join(l.work, "rsyncd.conf")},
		daemon: true,
	}
}

// A cost is the bytes of Ethernet frames in both directions, and the time from the sender's start to the end.
type cost struct {
	bytes int64
	time  time.Duration
}

// measure gives the receiver the old files, runs a tool and checks the copy.
func (l link) measure(ctx context.Context, t tool, in input) (cost, error) {
	defer os.RemoveAll(l.out())
	if _, err := output(ctx, "cp", "-a", in.old(), l.out()); err != nil {
		return cost{}, err
	}
	log, err := os.Create(filepath.Join(l.work, "log"))
	if err != nil {
		return cost{}, err
	}
	defer log.Close()
	c, err := l.transfer(ctx, t, log)
	if err == nil {
		err = in.check(l.out())
	}
	if err != nil {
		printed, _ := os.ReadFile(log.Name()) // the error stands without it
		return cost{}, fmt.Errorf("%w\n%s", err, printed)
	}
	return c, nil
}

func (l link) transfer(ctx context.Context, t tool, log *os.File) (cost, error) {
	net, err := testnet.New(ctx, testnet.Config{Receivers: 1, NIC: l.mbit, Back: l.mbit, Queue: 200 * time.Millisecond})
	if err != nil {
		return cost{}, err
	}
	defer net.Close()
	receiving, err := net.Start(receiver, t.receive, log)
	if err != nil {
		return cost{}, err
	}
	time.Sleep(time.Second) // for the receiver to listen, and the new interfaces to fall silent
	before, err := net.Counters()
	if err != nil {
		return cost{}, err
	}
	started := time.Now()
	sending, err := net.Start(testnet.Sender, t.send, log)
	if err != nil {
		return cost{}, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, l.timeout, errors.New("not done within -timeout"))
	defer cancel()
	if err = await(ctx, "sender", sending); err == nil && !t.daemon {
		err = await(ctx, "receiver", receiving)
	}
	if err != nil {
		return cost{}, err
	}
	took := time.Since(started)
	after, err := net.Counters()
	bothWays := func(c testnet.Counters) int64 { return c.Sent + c.Arrived[testnet.Sender] }
	return cost{bothWays(after) - bothWays(before), took}, err
}

func await(ctx context.Context, side string, p *testnet.Process) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-p.Done():
	}
	if p.Code != 0 {
		return fmt.Errorf("the %s ended with %d", side, p.Code)
	}
	return nil
}
