package netsim

import (
	"fmt"
	"slices"
	"time"

	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/wire"
)

const (
	// drainEvery is how often a busy receiver looks up from its socket to advance its core.
	drainEvery = 500 * time.Microsecond
	// A receiver has the program's default memory, and a socket buffer that never limits it.
	receiverMemory = 256 << 20
)

// A process is a subscriber that runs on a host. Like package receiver, it only carries out what its core asks for.
type process struct {
	host *host
	core *recvcore.Core
	now  time.Duration
	// deadline is the core's, and lookAt when to advance it while packets keep coming.
	deadline, lookAt time.Duration
	// fed says that the core has taken packets since it was last advanced.
	fed     bool
	running []runningJob
	// failure is what the next job fails with, if it is not nil.
	failure error
}

type runningJob struct {
	job    recvcore.Job
	doneAt time.Duration
}

func newProcess(h *host, now time.Duration) *process {
	return &process{host: h, now: now, deadline: now, core: recvcore.New(recvcore.Config{
		Policy: admission.Policy{Subscribe: true}, Timeout: max(h.world.Timeout, defaultTimeout),
		Memory: receiverMemory, SocketBuffer: receiverMemory, Workers: 1, IDsOnly: true,
		Label: fmt.Sprintf("host-%05d", h.index), Random: h.random.Uint64, LikelyCauses: func([]string) string { return "" },
	})}
}

// take handles a packet, after all that was due before it.
func (p *process) take(k *packet) {
	if k.at >= p.lookAt {
		p.advance(k.at)
	}
	p.now, p.fed = max(p.now, k.at), true
	h := p.host
	in := h.world.arrival(k)
	switch {
	case k.kind == wire.KindBlock:
		h.noteSymbol(p.now, len(in.Body)-wire.BlockHeaderSize)
	case k.kind == wire.KindForm && h.config.Released:
		if !p.core.Over() {
			h.outcome.Unknown++
		}
		return
	case k.kind == wire.KindAnnouncement && h.config.Released:
		in.Body = withoutForms(in.Body)
	}
	if k.body == nil && h.config.Deaf.Has(k.number) {
		in.Body = in.Body[:len(in.Body)-1] // a symbol of another size is heard, and of no use
	}
	p.core.Take(p.now, in)
}

// advance does all that is due by until.
func (p *process) advance(until time.Duration) {
	if p.fed {
		p.advanceCore()
	}
	for {
		next, first := p.deadline, -1
		for i, r := range p.running {
			if r.doneAt <= next && (first < 0 || r.doneAt < next) {
				next, first = r.doneAt, i
			}
		}
		if next > until {
			p.now, p.lookAt = max(p.now, until), min(next, until+drainEvery)
			return
		}
		if p.now = max(p.now, next); first >= 0 {
			p.finish(first)
		}
		p.advanceCore()
	}
}

func (p *process) finish(i int) {
	job, err := p.running[i].job, p.failure
	if p.running, p.failure = slices.Delete(p.running, i, i+1), nil; err == nil {
		p.host.carryOut(p.now, job)
	}
	p.core.Done(p.now, job, err)
}

func (p *process) advanceCore() {
	out := p.core.Advance(p.now)
	if p.fed, p.deadline = false, out.Deadline; p.deadline <= p.now {
		panic("netsim: a core's deadline does not move, so a real receiver would spin")
	}
	for _, job := range out.Jobs {
		p.running = append(p.running, runningJob{job, p.now + p.host.timeFor(job)})
	}
	for _, packet := range out.Packets {
		p.host.send(p.now, packet.Data)
	}
	for _, event := range out.Events {
		if e, ok := event.(recvcore.Finished); ok && e.Err == nil && p.host.outcome.Finished == 0 {
			p.host.outcome.Finished = p.now
		}
	}
}
