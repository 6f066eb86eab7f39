package sendcore

import (
	"testing"
	"time"

	"downpour/internal/protocol/form"
	"downpour/rate"
)

// A kindOfBlock is content of which compression leaves some share. One worker takes 100 MB/s of it at the fastest level.
type kindOfBlock struct {
	looksRandom bool
	share       float64
}

var (
	text   = kindOfBlock{false, 0.25}
	noise  = kindOfBlock{true, 1}
	stiff  = kindOfBlock{false, 0.99}
	echoes = kindOfBlock{true, 0.25}
)

// feed gives an Effort some blocks. It returns how many it tried, how many of those are sent compressed, and its last level.
func feed(e *Effort, kind kindOfBlock, blocks int) (tried, shrunk int, level uint8) {
	const length, fastest = 1e6, 10 * time.Millisecond
	for range blocks {
		if level = e.Level(kind.looksRandom); level == form.None {
			continue
		}
		tried++
		if e.Compressed(level, kind.looksRandom, length, int(kind.share*length), time.Duration(float64(fastest)*levelCosts[level])) {
			shrunk++
		}
	}
	return tried, shrunk, level
}

func effortAt(link rate.Rate, workers int) *Effort {
	e := &Effort{Workers: workers, Most: form.Better}
	e.SetLink(0, link)
	return e
}

func TestTheLevelIsTheHighestThatKeepsTheLinkFull(t *testing.T) {
	for _, c := range []struct {
		link    rate.Rate
		workers int
		want    uint8
	}{
		{0, 1, form.Default}, {10e6, 1, form.Better}, {50e6, 1, form.Default}, {50e6, 4, form.Better},
		{150e6, 1, form.Fastest}, {700e6, 1, form.Fastest}, {2e9, 4, form.Fastest},
	} {
		e := effortAt(c.link, c.workers)
		if _, shrunk, level := feed(e, text, 1000); shrunk != 1000 || level != c.want || e.PatchLevel() != max(c.want, form.Default) {
			t.Errorf("%+v: %d blocks shrank, the last at level %d, and a patch has level %d", c, shrunk, level, e.PatchLevel())
		}
	}
}

func TestALinkThatIsFasterThanTheWorkersIsSentPlainAfterAWhile(t *testing.T) {
	e := effortAt(2e9, 1)
	if tried, _, _ := feed(e, text, 90); tried != 90 {
		t.Errorf("%d blocks of a short transfer were compressed", tried)
	}
	if tried, _, _ := feed(e, text, 1000); tried > 40 {
		t.Errorf("%d blocks of a long one were compressed", tried)
	}
	e.SetLink(linkLasts, 100e6)
	if tried, _, _ := feed(e, text, 100); tried > 2 {
		t.Errorf("%d blocks were compressed for the slower of two destinations", tried)
	}
	e.SetLink(linkLasts+1, 100e6)
	if tried, _, _ := feed(e, text, 100); tried < 100-1<<maxDoublings {
		t.Errorf("%d blocks were compressed once the link was slow", tried)
	}
}

func TestContentThatDoesNotShrinkIsTriedRarely(t *testing.T) {
	for _, kind := range []kindOfBlock{noise, stiff} {
		e := effortAt(500e6, 1)
		if tried, shrunk, _ := feed(e, kind, 1000); tried < 1000>>maxDoublings || tried > 30 || shrunk > 0 {
			t.Errorf("%+v: %d blocks were tried, and %d sent compressed", kind, tried, shrunk)
		}
		kind.share = text.share
		if _, shrunk, _ := feed(e, kind, 1000); shrunk < 1000-1<<maxDoublings {
			t.Errorf("%+v: only %d of the blocks that followed were sent compressed", kind, shrunk)
		}
	}
}

func TestIdleWorkersTryEveryBlockThatDoesNotLookRandom(t *testing.T) {
	if tried, _, _ := feed(effortAt(10e6, 1), stiff, 100); tried != 100 {
		t.Errorf("%d blocks were tried", tried)
	}
}

func TestRandomBlocksDoNotKeepOthersFromBeingTried(t *testing.T) {
	e := effortAt(150e6, 1)
	for range 20 {
		feed(e, noise, 50)
		feed(e, stiff, trustedMisses-1)
		if _, shrunk, _ := feed(e, text, 1); shrunk != 1 {
			t.Fatal("a block of text went plain")
		}
	}
	if _, shrunk, _ := feed(effortAt(150e6, 1), echoes, 100); shrunk != 100 {
		t.Errorf("%d blocks were compressed that only look random", shrunk)
	}
}

func TestTheLevelStaysWithinItsBounds(t *testing.T) {
	always, never := effortAt(10e9, 1), effortAt(10e6, 1)
	always.Least, never.Most = form.Default, form.None
	for _, kind := range []kindOfBlock{text, noise, stiff} {
		if tried, _, level := feed(always, kind, 500); tried != 500 || level != form.Default {
			t.Errorf("%+v: with a least level, %d blocks were tried, the last at level %d", kind, tried, level)
		}
		if tried, _, _ := feed(never, kind, 500); tried > 0 || never.PatchLevel() != form.None {
			t.Errorf("%+v: with no level, %d blocks were tried, and a patch has level %d", kind, tried, never.PatchLevel())
		}
	}
}
