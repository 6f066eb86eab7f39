package sendcore

import (
	"testing"

	"downpour/internal/protocol/wire"
)

func TestBatcher(t *testing.T) {
	type step struct {
		blocks uint32
		ended  bool
		want   Batch
	}
	play := func(first, end uint32) Batch { return Batch{Play: true, First: first, End: end} }
	for name, steps := range map[string][]step{
		"an empty stream still announces its end": {{0, true, play(0, 0)}, {0, true, Batch{Over: true}}},
		"the end comes after the last block": {
			{0, false, Batch{}},
			{2, false, play(0, 2)},
			{2, false, Batch{First: 2, End: 2}},
			{2, true, play(2, 2)},
			{2, true, Batch{First: 2, End: 2, Over: true}},
		},
		"the end is known with several batches left": {
			{6, true, play(0, 4)},
			{6, true, play(4, 6)},
			{6, true, Batch{First: 6, End: 6, Over: true}},
		},
	} {
		b := Batcher{Limit: 4}
		for i, step := range steps {
			if got := b.Next(&wire.Offer{Stream: true, Blocks: step.blocks, Ended: step.ended}); got != step.want {
				t.Errorf("%s, step %d: got %+v, want %+v", name, i, got, step.want)
			}
		}
	}
}
