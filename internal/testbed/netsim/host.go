package netsim

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"time"

	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/recvcore/blocks"
	"downpour/internal/protocol/wire"
)

// defaultDisk is how fast a receiver decodes, verifies and writes.
const defaultDisk = 4e9

// A host is a receiver's links and disk, which outlast its processes.
type host struct {
	config  *Receiver
	world   *World
	index   int
	outcome *Outcome
	random  *rand.Rand
	delayed queue    // packets that its own link is holding
	process *process // nil while none is running
	disk    *disk
	// unindexed is the bytes of the old files that the search has yet to read.
	unindexed int64

	// surplus is the symbols heard beyond those of the blocks in Outcome.Ideal.
	surplus int
	// needed is how many symbols the next of those blocks has, or 0 if that is not worked out yet.
	needed int
}

func (w *World) newHost(i int) *host {
	h := &host{config: &w.Receivers[i], world: w, index: i, outcome: &w.result.Receivers[i]}
	h.config.In.Seed, h.config.Out.Seed = w.random.Uint64(), w.random.Uint64()
	h.random = rand.New(rand.NewPCG(w.random.Uint64(), 0))
	h.disk = newDisk(h.config, h.random)
	return h
}

// step takes the packets that came over the path, and runs the process up to until.
func (h *host) step(packets []packet, until time.Duration) {
	if h.process == nil {
		h.delayed = nil
		return
	}
	in := &h.config.In
	for i := range packets {
		p := &packets[i]
		if h.config.BlackHole > 0 && p.size > h.config.BlackHole {
			continue
		}
		switch at, ok := in.Pass(p.at, p.size); {
		case !ok:
		case at == p.at && len(h.delayed) == 0 && in.Repeat == 0:
			h.process.take(p)
		default:
			h.delayed.add(*p, at, in, h.random)
		}
	}
	for _, p := range h.delayed.take(until) {
		h.process.take(&p)
	}
	h.process.advance(until)
}

// send puts a report on the way back, at a time that the clock has yet to reach.
func (h *host) send(at time.Duration, packet []byte) {
	w, size, r := h.world, udpHeaders+len(packet), parseReport(bytes.Clone(packet))
	if h.config.Released {
		r.denyForms()
	}
	w.result.Feedback += int64(size)
	w.result.Reports++
	w.Clock.At(at, func() {
		h.config.Out.Send(&w.Clock, size, func() {
			w.Back.Send(&w.Clock, size, func() { w.enterSocket(r) })
		})
	})
}

// timeFor returns how long a job takes.
func (h *host) timeFor(job recvcore.Job) time.Duration {
	switch job := job.(type) {
	case *recvcore.Block:
		return timeFor(float64(job.Record.Length), cmp.Or(h.config.Disk, defaultDisk))
	case *recvcore.IndexOld:
		return timeFor(float64(min(h.unindexed, indexStep)), cmp.Or(h.config.Disk, defaultDisk))
	case *recvcore.Publish:
		return h.config.Flush
	}
	return 0
}

// carryOut fills in a job's results. Those that are not listed only have to succeed.
func (h *host) carryOut(now time.Duration, job recvcore.Job) {
	switch job := job.(type) {
	case *recvcore.ReadHistory:
		job.Records = h.disk.history.Read(job.Signer, job.Keys)
	case *recvcore.WriteHistory:
		h.disk.history.Write(job.Signer, job.Updates)
	case *recvcore.Commit:
		h.disk.history.Write(job.Status.Signer, job.Updates)
	case *recvcore.Open:
		job.ReceiverID, job.MTU = uint64(h.index), mtu
		h.disk.open(job)
	case *recvcore.DecodeListing:
		job.Listing = h.world.index.listing
	case *recvcore.Survey:
		h.disk.survey(job)
	case *recvcore.ListOld:
		h.listOld(job)
	case *recvcore.IndexOld:
		h.indexOld(job)
	case *recvcore.Checkpoint:
		h.disk.checkpoint(job)
	case *recvcore.Block:
		h.disk.work(&job.Work, h.use)
		for o := h.outcome; job.Result == blocks.Settled && uint32(len(o.Prefix)) < h.disk.blocks.Prefix(); {
			o.Prefix = append(o.Prefix, now)
		}
	}
}

// noteSymbol keeps Outcome.Ideal.
func (h *host) noteSymbol(now time.Duration, symbolSize int) {
	next := uint32(len(h.outcome.Ideal))
	if h.needed == 0 {
		if next == h.world.blocks() {
			return
		}
		h.needed = wire.Symbols(h.world.blockLength(next), symbolSize)
	}
	if h.surplus++; h.surplus == h.needed {
		h.outcome.Ideal, h.surplus, h.needed = append(h.outcome.Ideal, now), 0, 0
	}
}
