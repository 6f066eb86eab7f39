package netsim

import (
	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/recvcore/blocks"
	"downpour/internal/protocol/wire"
)

// indexStep is how many bytes of the old files one job indexes.
const indexStep = 8 << 20

// listOld finds one old file, which is as large as the new one.
func (h *host) listOld(job *recvcore.ListOld) {
	w := h.world
	job.Work[0], job.Changed, job.Near = w.Bytes, w.Bytes, spans.Set{{End: w.blocks()}}
	job.Reach, h.unindexed = index.MaxBlocks, w.Bytes
}

func (h *host) indexOld(job *recvcore.IndexOld) {
	h.unindexed = max(0, h.unindexed-indexStep)
	job.Left = h.unindexed
}

// use returns what comes of a block's symbols, once they have decoded.
func (h *host) use(w *blocks.Work) blocks.Result {
	world, config := h.world, h.config
	if w.Form != wire.Plain && config.BadForms.Has(w.Block) {
		return blocks.Wrong
	}
	switch w.Form.Class {
	case wire.Whole:
		return blocks.Settled
	case wire.ChunkList:
		w.Match.Missing = wire.NewMask(world.Chunks(w.Block), func(chunk int) bool { return config.Lacks == nil || config.Lacks(w.Block, chunk) })
		if w.Match.Found = int(w.Record.Length) - world.bytesIn(w.Block, w.Match.Missing); w.Match.Missing.Count() > 0 {
			return blocks.Matched
		}
	case wire.Patch:
		if !world.patches[w.Form].Covers(w.Match.Missing) {
			return blocks.Misfit
		}
	}
	if config.FalseMatches.Has(w.Block) {
		return blocks.Misled
	}
	w.Reused = w.Match.Found
	return blocks.Settled
}
