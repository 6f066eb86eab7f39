package sender

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"downpour/internal/system/udp"
)

const (
	// memoryPerPuller bounds the runs that are being served, each with its batch and
	// its report model, and maxUnproved those that have only been asked for.
	memoryPerPuller = 2 << 20
	maxUnproved     = 1024
	// keptReceivers is how many past pullers the summary names.
	keptReceivers = 1000
)

// A request identifies one puller's asking.
type request struct {
	from    netip.AddrPort
	speaker uint64
}

// A server gives each puller a run of its own. A request gets one announcement and
// nothing more, until a report names that run's random id: only an address that can
// hear us knows it.
type server struct {
	*transfer
	socket *socket
	pumps  sync.WaitGroup

	mu       sync.Mutex
	unproved map[request]*twoWay
	order    []request // of unproved, the oldest first
	pullers  map[request]*twoWay
	past     census
	closed   bool
}

func (t *transfer) serve() error {
	s := &server{transfer: t, socket: t.sockets[0], unproved: map[request]*twoWay{}, pullers: map[request]*twoWay{}}
	t.cache.hashEverything(nil)
	s.socket.serveWith(s.answer)
	err := t.supervise(s.step)
	s.socket.serveWith(nil)

	s.mu.Lock()
	s.closed = true
	for _, d := range s.unproved {
		s.socket.route(d.id, nil)
	}
	for _, d := range s.pullers {
		d.finish(err)
	}
	s.mu.Unlock()
	s.pumps.Wait()
	return err
}

func (s *server) answer(from udp.Peer, speaker uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	key := request{from.Addr, speaker}
	if s.closed || s.pullers[key] != nil || int64(len(s.pullers)) >= s.Memory/memoryPerPuller {
		return
	}
	d := s.unproved[key]
	if d == nil {
		if len(s.order) == maxUnproved {
			if old := s.unproved[s.order[0]]; old != nil {
				s.socket.route(old.id, nil)
				delete(s.unproved, s.order[0])
			}
			s.order = s.order[1:]
		}
		d = s.newTwoWay(s.socket, from, s.symbolSize(s.socket, from), 1)
		d.heard = sync.OnceFunc(func() { s.admit(key, d) })
		s.unproved[key], s.order = d, append(s.order, key)
		s.socket.route(d.id, d)
	}
	var packet []byte
	d.with(func(now time.Duration) {
		d.run.Grow(s.cache.offer())
		packet = d.sealAnnouncement(d.run.Announce(now))
	})
	_ = s.socket.Write(packet, from) // it asks again
}

// admit starts the run of a puller that has proved its address.
func (s *server) admit(key request, d *twoWay) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || s.unproved[key] != d {
		return
	}
	delete(s.unproved, key)
	s.pullers[key] = d
	d.with(func(time.Duration) { d.run.Start() })
	s.changed.Raise()
	s.pumps.Go(func() {
		if err := d.pump(); err != nil {
			s.notice("%v", err) // the others go on
		}
		s.retire(key, d)
	})
}

func (s *server) retire(key request, d *twoWay) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.pullers, key)
	c := takeCensus([]*twoWay{d})
	s.past.done += c.done
	s.past.failed += c.all() - c.done
	d.account(&s.summary)
	all := s.summary.Receivers
	s.summary.Receivers = slices.Delete(all, 0, max(0, len(all)-keptReceivers))
}

// step ends the runs that nobody is receiving any more. A server is never over.
func (s *server) step(tick bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, d := range s.pullers {
		d.with(func(now time.Duration) {
			if d.run.Headcount().Receiving == 0 {
				d.run.Close(now, "")
			}
		})
	}
	if tick {
		p := s.progress(slices.Collect(maps.Values(s.pullers)))
		p.Receivers, p.Finished, p.Failed = p.Receivers+s.past.all(), p.Finished+s.past.done, p.Failed+s.past.failed
		s.emit(p)
	}
	return false
}
