//go:build linux

package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"downpour/bench/internal/rig"
	"downpour/bench/internal/testnet"
)

// A bench is what all runs of a command share: the programs, and a folder to work in.
type bench struct {
	downpour                             string
	normDriver, udtDriver, torrentDriver string
	sendFlags, receiveFlags              string
	key, json                            bool
	progress                             io.Writer // for each run's line, if not standard output
	dir, logs                            string

	work     string // under dir: the payload and its copies
	scratch  string // the binary and the key; the logs too, unless they were given a place
	keepLogs bool
}

func (b *bench) bind(f *flag.FlagSet) {
	f.StringVar(&b.downpour, "downpour", "", "`path` of the downpour program (default: build the checkout's)")
	f.StringVar(&b.sendFlags, "send-flags", "", "more `flags` for downpour send")
	f.StringVar(&b.receiveFlags, "receive-flags", "", "more `flags` for downpour receive")
	f.BoolVar(&b.key, "key", false, "give both sides of downpour a new group key")
	f.StringVar(&b.normDriver, "norm", "", "`path` of a NORM driver that takes\n"+
		"send ADDRESS FILE RECEIVERS MBIT RTT_SECONDS (MBIT 0: its own rate control), and\n"+
		"receive ADDRESS DIR NODE_ID (writes DIR/"+payloadName+", and runs until it is stopped)")
	f.StringVar(&b.udtDriver, "udt", "", "`path` of a UDT driver that takes send ADDRESS FILE, and receive ADDRESS FILE")
	f.StringVar(&b.torrentDriver, "bittorrent", "", "`path` of a BitTorrent driver that takes make FILE TORRENT, and\n"+
		"seed|leech TORRENT DIR DONE_DIR RECEIVERS PEER... (all exit once DONE_DIR has a file from each receiver)")
	f.StringVar(&b.dir, "dir", "/dev/shm", "`folder` for the payload and its copies; name one on a disk to measure that too")
	f.StringVar(&b.logs, "logs", "", "`folder` to keep the programs' output in (default: keep it only after a failure)")
	f.BoolVar(&b.json, "json", false, "print one JSON object a line")
}

// open makes the folders, and whatever downpour needs if it is among the tools.
// The caller calls close in any case.
func (b *bench) open(ctx context.Context, tools []tool) (err error) {
	if b.scratch, err = os.MkdirTemp("", "lab-"); err != nil {
		return err
	}
	if b.work, err = os.MkdirTemp(b.dir, "lab-"); err != nil {
		return err
	}
	if b.work, err = filepath.Abs(b.work); err != nil {
		return err
	}
	// A tool that is not root must reach the payload and the program.
	if err := errors.Join(os.Chmod(b.scratch, 0o711), os.Chmod(b.work, 0o711)); err != nil {
		return err
	}
	if b.logs == "" {
		b.logs = b.scratch
	}
	if err := os.MkdirAll(b.logs, 0o755); err != nil || !slices.ContainsFunc(tools, tool.ours) {
		return err
	}
	if b.downpour, err = rig.Binary(ctx, b.downpour, b.scratch); err != nil || !b.key {
		return err
	}
	if out, err := exec.CommandContext(ctx, b.downpour, "keygen", b.keyFile()).CombinedOutput(); err != nil {
		return fmt.Errorf("downpour keygen: %w\n%s", err, out)
	}
	return nil
}

func (b *bench) close() {
	err := os.RemoveAll(b.work)
	if !b.keepLogs || b.logs != b.scratch {
		err = errors.Join(err, os.RemoveAll(b.scratch))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "lab:", err)
	}
}

func (b *bench) in() string                { return filepath.Join(b.work, "in") }
func (b *bench) payload() string           { return filepath.Join(b.in(), payloadName) }
func (b *bench) copies() string            { return filepath.Join(b.work, "out") }
func (b *bench) out(h testnet.Host) string { return filepath.Join(b.copies(), h.String()) }
func (b *bench) keyFile() string           { return filepath.Join(b.scratch, "key") }

func (b *bench) keyFlags() []string {
	if !b.key {
		return nil
	}
	return []string{"--key", b.keyFile()}
}

// writePayload replaces the payload with the scenario's.
func (b *bench) writePayload(ctx context.Context, s scenario) error {
	if err := os.RemoveAll(b.in()); err != nil {
		return err
	}
	if s.real {
		return writeReal(ctx, b.payload(), s.bytes())
	}
	random := rig.Random(1)
	if s.files <= 1 {
		return rig.WriteFile(b.payload(), s.bytes(), random)
	}
	for i := range s.files {
		path := filepath.Join(b.payload(), fmt.Sprintf("site%d/part%d/asset-%05d.bin", i%20, i%97, i))
		if err := errors.Join(ctx.Err(), rig.WriteFile(path, s.bytes()/int64(s.files), random)); err != nil {
			return err
		}
	}
	return nil
}

// writeReal writes the start of a tar of the Go installation.
func writeReal(ctx context.Context, path string, size int64) error {
	tar := exec.CommandContext(ctx, "sh", "-c", `exec tar -C "$(go env GOROOT)" --sort=name -c bin pkg src`)
	content, err := tar.StdoutPipe()
	if err != nil {
		return err
	}
	if err := tar.Start(); err != nil {
		return err
	}
	err = rig.WriteFile(path, size, content)
	_, _ = content.Close(), tar.Wait() // tar fails on the closed pipe
	if err != nil {
		return fmt.Errorf("cannot take %d bytes from a tar of the Go installation: %w", size, err)
	}
	return nil
}

// newNetwork builds a scenario's network, with an empty folder for each receiver.
func (b *bench) newNetwork(ctx context.Context, s scenario) (*testnet.Network, error) {
	if err := os.RemoveAll(b.copies()); err != nil {
		return nil, err
	}
	for _, h := range s.Hosts() {
		if err := os.MkdirAll(b.out(h), 0o755); err != nil {
			return nil, err
		}
	}
	// Otherwise a tool that syncs its copy would pay for writing the payload too.
	work, err := os.Open(b.work)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(unix.Syncfs(int(work.Fd())), work.Close()); err != nil {
		return nil, err
	}
	return testnet.New(ctx, s.Config)
}

// start runs a program on a host. Its log is named for the run and the host.
func (b *bench) start(net *testnet.Network, run string, h testnet.Host, argv []string, asUser bool) (*testnet.Process, error) {
	log, err := os.Create(filepath.Join(b.logs, fmt.Sprintf("%s-%s.log", run, h)))
	if err != nil {
		return nil, err
	}
	defer log.Close()
	if asUser {
		return net.StartAsUser(h, argv, log)
	}
	return net.Start(h, argv, log)
}

// prepare does what a tool needs before its receivers start.
func (j job) prepare(ctx context.Context, net *testnet.Network, run string, c commands) error {
	var errs []error
	if c.spare != "" {
		errs = append(errs, net.Spare(c.spare))
	}
	if c.asUser {
		for _, h := range j.hosts {
			errs = append(errs, os.Chown(j.bench.out(h), testnet.User, testnet.User))
		}
		if j.bench.key {
			errs = append(errs, os.Chown(j.bench.keyFile(), testnet.User, testnet.User))
		}
	}
	if err := errors.Join(errs...); err != nil || c.prepare == nil {
		return err
	}
	p, err := j.bench.start(net, run+"-prepare", testnet.Sender, c.prepare, false)
	if err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-p.Done():
	}
	if p.Code != 0 {
		return fmt.Errorf("cannot prepare %s; %s", run, j.bench.seeLogs(run))
	}
	return nil
}

// startReceivers starts a job's receivers, and gives them time to listen.
func (j job) startReceivers(ctx context.Context, net *testnet.Network, run string, c commands) ([]*testnet.Process, error) {
	if err := j.prepare(ctx, net, run, c); err != nil {
		return nil, err
	}
	var receivers []*testnet.Process
	for _, h := range j.hosts {
		p, err := j.bench.start(net, run, h, c.receive(h), c.asUser)
		if err != nil {
			return nil, err
		}
		receivers = append(receivers, p)
	}
	return receivers, sleep(ctx, 500*time.Millisecond+time.Duration(len(j.hosts))*20*time.Millisecond)
}

// seeLogs keeps a run's logs, and says where they are.
func (b *bench) seeLogs(run string) string {
	b.keepLogs = true
	return "see " + filepath.Join(b.logs, run) + "-*.log"
}

func (b *bench) print(result fmt.Stringer) error {
	out := cmp.Or[io.Writer](b.progress, os.Stdout)
	if b.json {
		return json.NewEncoder(out).Encode(result)
	}
	_, err := fmt.Fprintln(out, result)
	return err
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err()
}
