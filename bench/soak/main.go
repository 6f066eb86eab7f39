// Command soak kills a real sender and a real receiver at random, over and over,
// while they move a tree over loopback. After each kill, no wrong or partial file
// may stand under a final name, and each transfer must end with 0 on both sides.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"downpour/bench/internal/rig"
)

type options struct {
	downpour, dir, rate string
	kills, mib          int
	seed                uint64
	gap, patience       time.Duration
}

func main() {
	var o options
	flag.StringVar(&o.downpour, "downpour", "", "`path` of the downpour program (default: build the checkout's)")
	flag.StringVar(&o.dir, "dir", "", "`folder` to work in (default: the temporary one)")
	flag.StringVar(&o.rate, "rate", "100M", "the sender's --max-rate")
	flag.IntVar(&o.kills, "kills", 200, "how many processes to kill")
	flag.IntVar(&o.mib, "mib", 48, "rough size of the tree")
	flag.Uint64Var(&o.seed, "seed", 1, "chooses the tree, the victims and the moments")
	flag.DurationVar(&o.gap, "gap", 2*time.Second, "the longest time between kills")
	flag.DurationVar(&o.patience, "patience", time.Minute, "how long a transfer may take after its last kill")
	flag.Parse()
	if flag.NArg() > 0 || o.kills < 1 || o.mib < 1 || o.gap <= 0 {
		flag.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := soak(ctx, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "soak:", err)
		os.Exit(1)
	}
}

func soak(ctx context.Context, o options) error {
	work, err := os.MkdirTemp(o.dir, "soak-")
	if err != nil {
		return err
	}
	if o.downpour, err = rig.Binary(ctx, o.downpour, work); err == nil {
		err = writeTree(filepath.Join(work, "in", treeName), o)
	}
	if err == nil {
		if err = runTransfers(ctx, o, work); err != nil && ctx.Err() == nil {
			return fmt.Errorf("%w\nthe files and logs of seed %d are kept in %s", err, o.seed, work)
		}
	}
	return errors.Join(err, os.RemoveAll(work))
}

// maxKillsPerTransfer lets transfers end, even if kills come faster than checkpoints.
const maxKillsPerTransfer = 20

func runTransfers(ctx context.Context, o options, work string) error {
	kills, transfers := 0, 0
	for kills < o.kills {
		transfers++
		address, err := freeAddress()
		if err != nil {
			return err
		}
		started, dice := time.Now(), rand.New(rand.NewPCG(o.seed, uint64(transfers)))
		t := newTransfer(o, work, address, dice)
		if err := t.run(ctx, min(o.kills-kills, 1+dice.IntN(maxKillsPerTransfer))); err != nil {
			return fmt.Errorf("transfer %d, after %d kills: %w", transfers, kills+t.kills(), err)
		}
		kills += t.kills()
		fmt.Printf("transfer %d: whole in %.1f s; kills: %d of the sender, %d of the receiver, %d so far\n",
			transfers, time.Since(started).Seconds(), t.sender.kills, t.receiver.kills, kills)
		if transfers > maxKillsPerTransfer && kills == 0 {
			return errors.New("transfers end before they can be killed; lower -rate or -gap")
		}
	}
	fmt.Printf("%d kills in %d transfers: no wrong or partial file, and both sides ended with 0 each time\n", kills, transfers)
	return nil
}

func freeAddress() (string, error) {
	conn, err := net.ListenPacket("udp4", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return conn.LocalAddr().String(), conn.Close()
}

const treeName = "tree"

// writeTree makes a few big files, which hold most of the bytes, and many small and empty ones.
func writeTree(root string, o options) error {
	const bigFiles, smallFiles, maxSmall = 4, 500, 16 << 10
	random := rig.Random(o.seed)
	dice := rand.New(random)
	for i := range smallFiles + bigFiles {
		size := max(0, dice.Int64N(maxSmall)-maxSmall/16)
		if i >= smallFiles {
			mean := int64(o.mib) * rig.MiB / bigFiles
			size = mean/2 + dice.Int64N(mean)
		}
		path := filepath.Join(root, fmt.Sprintf("a%d/b%d/file%d", dice.IntN(5), dice.IntN(5), i))
		if err := rig.WriteFile(path, size, random); err != nil {
			return err
		}
	}
	return os.Mkdir(filepath.Join(root, "empty"), 0o755)
}
