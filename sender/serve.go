package sender

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"downpour/internal/protocol/sendcore"
	"downpour/internal/system/udp"
)

const (
	// memoryPerPuller is what a puller's batch and report model take. It bounds how many
	// pullers are served at once.
	memoryPerPuller = 2 << 20
	// maxUnproved bounds the pullers that have asked, but have not yet proved their address.
	maxUnproved = 1024
	// keptReceivers is how many past pullers the summary names.
	keptReceivers = 1000
)

// A pullerID identifies one process that pulls.
type pullerID struct {
	from    netip.AddrPort
	speaker uint64
}

// A pull is the run for one puller, and its supervisor.
type pull struct {
	run        *twoWay
	supervisor *sendcore.Supervisor
}

// step carries out the supervisor's decision.
func (p *pull) step(now time.Duration) {
	decision := p.supervisor.Step(now, snapshots(p.run))
	if decision.Start {
		p.run.start()
	}
	if decision.End {
		p.run.close(nil)
	}
}

// A server gives each puller a run of its own. A request is answered with only one
// announcement, so a forged source address cannot make the server flood another host.
// Data follows once a report names the run's random id, which proves that the puller
// receives packets at that address.
type server struct {
	env      *environment
	transfer *transfer
	socket   *socket
	loops    sync.WaitGroup

	mu       sync.Mutex
	summary  *Summary
	unproved map[pullerID]*pull
	order    []pullerID // of unproved, the oldest first
	active   map[pullerID]*pull
	past     sendcore.Headcount // the receivers of the runs that are over
	closed   bool
}

// serve answers pullers until the transfer fails or is interrupted, and adds their runs to the summary.
func serve(env *environment, t *transfer, sum *Summary) error {
	s := &server{
		env: env, transfer: t, socket: env.sockets.forAddress(0), summary: sum,
		unproved: map[pullerID]*pull{}, active: map[pullerID]*pull{},
	}
	t.cache.hashEverything(nil)
	s.socket.handleRequests(s.answer)
	err := t.loop(s.step)
	s.socket.handleRequests(nil)

	s.mu.Lock()
	s.closed = true
	for _, p := range s.unproved {
		p.run.stopListening()
	}
	for _, p := range s.active {
		p.run.close(err)
	}
	s.mu.Unlock()
	s.loops.Wait()
	return err
}

func (s *server) answer(from udp.Peer, speaker uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	id := pullerID{from.Addr, speaker}
	if s.closed || s.active[id] != nil || int64(len(s.active)) >= s.env.settings.Memory/memoryPerPuller {
		return
	}
	p := s.unproved[id]
	if p == nil {
		p = s.addUnproved(id, from)
	}
	var packet []byte
	w := p.run
	w.dest.update(func(now time.Duration) {
		w.run.Grow(s.transfer.cache.offer())
		packet = w.dest.writer.sealAnnouncement(w.run.Announce(now))
	})
	_ = s.socket.conn.Write(packet, from) // if this fails, the puller asks again
}

// addUnproved makes the run for a new puller, and drops the oldest unproved one if there are too many.
func (s *server) addUnproved(id pullerID, from udp.Peer) *pull {
	if len(s.order) == maxUnproved {
		if old := s.unproved[s.order[0]]; old != nil {
			old.run.stopListening()
			delete(s.unproved, s.order[0])
		}
		s.order = s.order[1:]
	}
	p := &pull{supervisor: sendcore.NewPullSupervisor(s.env.clock.now(), from.Addr)}
	p.run = newTwoWay(s.env, s.transfer, s.socket, from, s.socket.symbolSize(from), p.supervisor.Expected(0))
	s.unproved[id], s.order = p, append(s.order, id)
	p.run.listen(sync.OnceFunc(func() { s.admit(id, p) }))
	return p
}

// admit begins to send to a puller that has proved its address.
func (s *server) admit(id pullerID, p *pull) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || s.unproved[id] != p {
		return
	}
	delete(s.unproved, id)
	s.active[id] = p
	s.transfer.pulled.Store(true)
	p.step(s.env.clock.now())
	s.loops.Go(func() {
		if err := p.run.dest.sendLoop(); err != nil {
			s.env.events.notice("%v", err) // one puller's error must not stop the others
		}
		s.retire(id, p.run)
	})
}

// retire moves a run that is over into the summary.
func (s *server) retire(id pullerID, w *twoWay) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.active, id)
	w.stopListening()
	s.past = s.past.Plus(sendcore.Total(snapshots(w)))
	w.addTo(s.summary)
	all := s.summary.Receivers
	s.summary.Receivers = slices.Delete(all, 0, max(0, len(all)-keptReceivers))
}

// step supervises every run. It always returns false, because a server never ends by itself.
func (s *server) step(tick bool) (over bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now, runs := s.env.clock.now(), make([]*twoWay, 0, len(s.active))
	for _, p := range s.active {
		p.step(now)
		runs = append(runs, p.run)
	}
	s.transfer.delivered.Store(s.past.Done > 0 || len(runs) == 0 && s.transfer.cache.offer().Ended)
	s.transfer.pulled.Store(len(runs) > 0)
	if tick {
		p := twoWayProgress(s.transfer, runs, s.summary.Sent)
		p.Receivers += s.past.All()
		p.Finished += s.past.Done
		p.Failed += s.past.All() - s.past.Done
		s.env.events.emit(p)
	}
	return false
}
