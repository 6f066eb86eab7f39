//go:build linux

// Command savings counts the bytes that Downpour and rsync -z put on the wire, for
// content that compresses and for updates. It checks every byte of each copy.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"downpour/bench/internal/rig"
	"downpour/bench/internal/testnet"
)

const usage = `Usage: savings [FLAGS] [JOB]...

Prints a Markdown table of the bytes on the wire, in both directions and with every header.
It needs root, iproute2, nftables, ethtool and rsync. To make the disk image, it needs a Debian
host with debootstrap, e2fsprogs and loop devices. Without a JOB, it runs them all:

`

type options struct {
	downpour, sendFlags string
	cache, dir          string
	oldImage, newImage  string
	mbit                float64
	timeout             time.Duration
	prepareOnly         bool
}

func main() {
	testnet.RunHelper()
	var o options
	flag.StringVar(&o.downpour, "downpour", "", "`path` of the downpour program (default: build the checkout's)")
	flag.StringVar(&o.sendFlags, "send-flags", "", "more `flags` for downpour send")
	flag.StringVar(&o.cache, "cache", "", "`folder` that keeps the inputs, as JOB/old and JOB/new (default: make them each time)")
	flag.StringVar(&o.dir, "dir", "/dev/shm", "`folder` for the copies")
	flag.StringVar(&o.oldImage, "old-image", "", "`file` of your own for the image job, before the change")
	flag.StringVar(&o.newImage, "new-image", "", "`file` of your own for the image job, after the change")
	flag.Float64Var(&o.mbit, "mbit", 100, "the link's `rate` in each direction")
	flag.DurationVar(&o.timeout, "timeout", 5*time.Minute, "when to give a tool up")
	flag.BoolVar(&o.prepareOnly, "prepare", false, "only fill -cache")
	flag.Usage = func() {
		fmt.Fprint(os.Stderr, usage)
		for _, j := range jobs {
			fmt.Fprintf(os.Stderr, "  %-8s %s\n", j.name, j.title)
		}
		fmt.Fprintln(os.Stderr)
		flag.PrintDefaults()
	}
	flag.Parse()
	chosen, err := o.choose(flag.Args())
	if err != nil {
		fmt.Fprintln(os.Stderr, "savings:", err)
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err = run(ctx, o, chosen)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "savings:", err)
		os.Exit(1)
	}
}

// choose checks the options, and returns the jobs with the given names.
func (o options) choose(names []string) ([]job, error) {
	switch {
	case (o.oldImage == "") != (o.newImage == ""):
		return nil, errors.New("-old-image and -new-image go together")
	case o.prepareOnly && o.cache == "":
		return nil, errors.New("-prepare needs -cache")
	case o.mbit <= 0 || o.timeout <= 0:
		return nil, errors.New("-mbit and -timeout must be above 0")
	}
	all := slices.Clone(jobs)
	named := func(name string) int { return slices.IndexFunc(all, func(j job) bool { return j.name == name }) }
	if o.oldImage != "" {
		all[named("image")] = ownImages(o.oldImage, o.newImage)
	}
	if len(names) == 0 {
		return all, nil
	}
	var chosen []job
	for _, name := range names {
		if named(name) < 0 {
			return nil, fmt.Errorf("no job is named %q; flags go first, and -h lists the jobs", name)
		}
		chosen = append(chosen, all[named(name)])
	}
	return chosen, nil
}

func run(ctx context.Context, o options, chosen []job) error {
	work, err := temporaryFolder(o.dir, "savings-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work)
	inputs := make([]input, len(chosen))
	for i, j := range chosen {
		cache := o.cache
		if cache == "" || j.uncached {
			cache = work
		}
		if inputs[i], err = j.input(ctx, cache); err != nil {
			return fmt.Errorf("cannot make the input of %s: %w", j.name, err)
		}
	}
	if o.prepareOnly {
		return nil
	}
	// The folder for the copies may not allow programs to run.
	programs, err := temporaryFolder("", "savings-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(programs)
	if o.downpour, err = rig.Binary(ctx, o.downpour, programs); err != nil {
		return err
	}
	return printTable(ctx, link{o, work}, chosen, inputs)
}

func temporaryFolder(parent, prefix string) (string, error) {
	dir, err := os.MkdirTemp(parent, prefix)
	if err != nil {
		return "", err
	}
	return filepath.Abs(dir)
}

// printTable goes on after a tool has failed, and then returns why it did.
func printTable(ctx context.Context, l link, chosen []job, inputs []input) (failures error) {
	fmt.Printf("One receiver at %g Mbit/s; %s; %s.\n\n", l.mbit, rig.Version(ctx, "rsync"), rig.Machine())
	fmt.Print(rig.TableHead("Job", "Content", "Downpour", "`rsync -z`", "Ratio", "Downpour's time", "rsync's time"))
	for i, j := range chosen {
		size, err := inputs[i].size()
		if err != nil {
			return err
		}
		var costs [2]cost
		for k, t := range []tool{l.downpourTool(inputs[i]), l.rsyncTool(inputs[i])} {
			if costs[k], err = l.measure(ctx, t, inputs[i]); ctx.Err() != nil {
				return ctx.Err()
			} else if err != nil {
				failures = errors.Join(failures, fmt.Errorf("%s, %s: %w", j.name, t.name, err))
			}
		}
		fmt.Print(row(j.title, size, costs[0], costs[1]))
	}
	return failures
}

// row takes a zero cost for a failure.
func row(title string, size int64, ours, theirs cost) string {
	cells := func(c cost) (bytes, seconds string) {
		if c == (cost{}) {
			return "failed", ""
		}
		return megabytes(c.bytes), fmt.Sprintf("%.1f s", c.time.Seconds())
	}
	ourBytes, ourTime := cells(ours)
	theirBytes, theirTime := cells(theirs)
	ratio := ""
	if min(ours.bytes, theirs.bytes) > 0 {
		ratio = threeDigits(float64(ours.bytes) / float64(theirs.bytes))
	}
	return rig.TableRow(title, megabytes(size), ourBytes, theirBytes, ratio, ourTime, theirTime)
}

func megabytes(n int64) string { return threeDigits(float64(n)/1e6) + " MB" }

// threeDigits rounds to three significant digits, or to a whole number if that has more.
func threeDigits(x float64) string {
	if x >= 99.95 {
		return fmt.Sprintf("%.0f", x)
	}
	return fmt.Sprintf("%#.3g", x)
}
