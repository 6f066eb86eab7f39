package model

import (
	"flag"
	"os"
	"runtime/debug"
	"testing"
)

var (
	histories = flag.Int("histories", 2000, "how many histories to try, or a tenth of that with -short")
	firstSeed = flag.Uint64("first", 1, "the seed of the first history")
	onlySeed  = flag.Uint64("seed", 0, "replay the history of this seed alone")
)

// maxFailures is how many failing seeds are named. Only the first has its history printed.
const maxFailures = 5

func TestHistories(t *testing.T) {
	// Each history allocates a few megabytes and keeps none, so the default would collect several times in each.
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	folder, reached := scratchFolder(t), tally{}
	if *onlySeed != 0 {
		w := newWorld(*onlySeed, folder, reached)
		failure := w.play((*world).makeNoise)
		if t.Log(w.history()); failure != "" {
			t.Fatal(failure)
		}
		return
	}
	count, failures := *histories, 0
	if testing.Short() {
		count /= 10
	}
	for seed := *firstSeed; seed < *firstSeed+uint64(count) && failures < maxFailures; seed++ {
		w := newWorld(seed, folder, reached)
		if failure := w.play((*world).makeNoise); failure != "" {
			if failures++; failures == 1 {
				t.Log(w.history())
			}
			t.Errorf("replay with -seed %d: %s", seed, failure)
		}
	}
	t.Log(reached)
	for _, m := range milestones {
		if reached[m] == 0 && count >= 1000 && failures == 0 {
			t.Errorf("none of %d histories came to this: %s", count, m)
		}
	}
}

// scratchFolder prefers memory, where a sync costs nothing.
func scratchFolder(t *testing.T) string {
	folder, err := os.MkdirTemp("/dev/shm", "downpour-model-")
	if err != nil {
		return t.TempDir()
	}
	t.Cleanup(func() { _ = os.RemoveAll(folder) })
	return folder
}

// A milestone is something that histories must come to, or the rules about it would test nothing.
type milestone string

const (
	folderWhole    milestone = "a success in a folder"
	pipeWhole      milestone = "a success in a pipe"
	pinProved      milestone = "a block written under a pin"
	toldDone       milestone = "a sender told done"
	publishedEarly milestone = "a file published by a checkpoint"
	olderRefused   milestone = "an older run refused"
	damageFound    milestone = "a local edit found"
	receiptLeft    milestone = "a receipt left by an earlier process"
	runRecalled    milestone = "a saved run recalled"
)

var milestones = []milestone{folderWhole, pipeWhole, pinProved, toldDone, publishedEarly, olderRefused, damageFound, receiptLeft, runRecalled}

// A tally counts how often each milestone was reached.
type tally map[milestone]int
