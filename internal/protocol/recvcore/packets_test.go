package recvcore

import (
	"bytes"
	"testing"
	"time"

	"downpour/internal/base/field"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/wire"
)

// The flags in the first byte of a script.
const (
	scriptSubscribes = 1 << iota
	scriptPipes
	scriptChecksSigners
	scriptLimitsSize
)

// A script is its flags and then steps. A step has a byte each for the kind of packet, for
// its run, and for the pause before it, and then the packet's body. A step of kind 0 makes jobs wait or go on.
func appendStep(script []byte, kind wire.Kind, s *sender, body []byte) []byte {
	return field.AppendPrefixed(append(script, byte(kind), byte(s.id), 1), body)
}

// addScripts seeds a fuzzer with two senders that take turns, for each kind of receiver.
func addScripts(f *testing.F) {
	file, other := newContent('a', index.Entry{Path: "data", Size: 600}), newContent('b', index.Entry{Path: "data", Size: 600})
	stream := &content{offer: file.offer, pages: file.pages[1:], blocks: file.blocks}
	stream.offer.Stream, stream.offer.ListingPages = true, 0
	for _, flags := range []byte{0, scriptPipes, scriptSubscribes | scriptLimitsSize, scriptSubscribes | scriptChecksSigners} {
		for _, pair := range [][2]*content{{file, file}, {file, other}, {stream, file}, {manyBlocks('a', 2), stream}} {
			r := newRig(f, policyOf(flags))
			senders, script := []*sender{r.unread(pair[0]), r.newSender(pair[1])}, []byte{flags}
			for _, s := range senders {
				s.offer.SymbolSize = wire.MinSymbolSize
				script = appendStep(script, wire.KindAnnouncement, s, s.announcement())
				for number := range s.content.pages {
					script = appendStep(script, wire.KindPage, s, s.pageBodies(uint32(number))[0])
				}
				script = appendStep(script, 0, s, nil)
			}
			for _, s := range senders {
				for _, body := range s.blockBodies(0) {
					script = appendStep(script, wire.KindBlock, s, body)
				}
			}
			f.Add(script)
		}
	}
}

func policyOf(flags byte) (p admission.Policy) {
	p.Subscribe, p.Pipe = flags&scriptSubscribes != 0, flags&(scriptSubscribes|scriptPipes) == scriptPipes
	if flags&scriptChecksSigners != 0 {
		p.Trust = trusted
	}
	if flags&scriptLimitsSize != 0 {
		p.MaxSize = mib
	}
	return p
}

// The rig itself fails if the deadline does not move, or if jobs never stop coming.
func FuzzTake(f *testing.F) {
	const jobsPerTransfer = 3 // a step, a checkpoint and an interrupt
	addScripts(f)
	f.Fuzz(func(t *testing.T, script []byte) {
		in := field.NewReader(script)
		r := newRig(t, policyOf(byte(in.Uint(1))))
		for seq := uint64(0); in.Len() > 0 && !r.core.Over(); seq++ {
			h := wire.Header{Kind: wire.Kind(in.Uint(1)), Speaker: in.Uint(1), Seq: seq}
			r.wait(time.Duration(in.Uint(1)) * 20 * time.Millisecond)
			body := bytes.Clone(in.Prefixed(len(script)))
			r.core.Take(r.now, &Packet{Header: h, Body: body, Size: len(body), At: r.now})
			clear(body) // the core must keep none of it
			if r.advance(); h.Kind == 0 && r.hold == nil {
				r.hold = func(Job) bool { return true }
			} else if h.Kind == 0 {
				r.release(nil)
			}
			if most := jobsPerTransfer*len(r.core.transfers) + r.config.Workers; len(r.held) > most && !r.config.Pipe {
				t.Fatalf("%d jobs run at once for %d transfers", len(r.held), len(r.core.transfers))
			}
		}
		r.stop()
	})
}

func TestABlockPacketAllocatesNothing(t *testing.T) {
	const packets = 300
	r := newRig(t, admission.Policy{})
	// The first block leaves its memory in the pool, and the next one starts with its first symbol.
	s := r.newSender(newContent('a', index.Entry{Path: "data", Size: 2 * index.BlockSize})).announce().sendIndex().sendBlock(0)
	var queue []*Packet
	for _, body := range s.blockBodies(1)[:2*packets] {
		queue = append(queue, s.packet(wire.KindBlock, body))
	}
	// AllocsPerRun rounds down, so all packets are measured as one run. It makes another first, which it does not count.
	allocations := testing.AllocsPerRun(1, func() {
		for _, p := range queue[:packets] {
			r.core.Take(r.now, p)
			r.core.Advance(r.now)
		}
		queue = queue[packets:]
	})
	// A block's list of chunks doubles once in that time.
	if done := r.core.transfers[0].done(); allocations > 1 || done != index.BlockSize+2*packets*symbolSize {
		t.Errorf("%d packets took %v allocations, and %d bytes are here", packets, allocations, done)
	}
}
