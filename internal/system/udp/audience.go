package udp

import (
	"slices"
	"sync"
	"time"
)

const (
	// An interface is no longer taken to reach a receiver once this many of its reports in a
	// row, over at least this long, have answered other interfaces.
	maxMissedReports = 8
	maxMissedTime    = 2 * time.Second

	// spareEvery is how many calls of Write there are for each that uses a spare interface. A
	// receiver answers the copy that came last, so it would otherwise be free never to answer the
	// interface that brings its data, and that could not be told from a broken one.
	spareEvery = 4
)

// A sighting says that one of our interfaces has reached a receiver.
type sighting struct {
	ifindex int
	at      time.Time // of the latest report that showed it
	missed  int       // reports since then
}

// An audience records which interfaces reach which receivers of a group, and chooses
// few that reach them all. Two cards on one LAN reach the same receivers, so one is enough.
// It goes by reports alone, because two separate LANs may well have the same subnet.
type audience struct {
	mu        sync.Mutex
	receivers map[uint64][]sighting
	heard     []int // every interface that has reached a receiver, in the order of their first reports
	chosen    []int
}

// note records a report, and returns whether it changed which interfaces reach the receiver.
func (a *audience) note(receiver uint64, ifindex int, now time.Time) (changed bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	sightings, known := a.receivers[receiver], false
	for i := range sightings {
		if s := &sightings[i]; s.ifindex == ifindex {
			s.at, s.missed, known = now, 0, true
		} else {
			s.missed++
		}
	}
	current := slices.DeleteFunc(sightings, func(s sighting) bool { return s.missed >= maxMissedReports && now.Sub(s.at) >= maxMissedTime })
	if known && len(current) == len(sightings) {
		return false
	}
	if !known {
		current = append(current, sighting{ifindex: ifindex, at: now})
	}
	if a.receivers == nil {
		a.receivers = map[uint64][]sighting{}
	}
	a.receivers[receiver] = current
	if !slices.Contains(a.heard, ifindex) {
		a.heard = append(a.heard, ifindex)
	}
	// One more receiver on the only interface in use is the common case, and needs no new choice.
	return len(sightings) > 0 || !slices.Equal(a.chosen, []int{ifindex})
}

// choose returns those of all that should carry bulk data, and those that are not spare.
// The argument routed is the interface that a multicast route names, if any.
func (a *audience) choose(all links, routed int) (bulk, usual links) {
	a.mu.Lock()
	defer a.mu.Unlock()
	// Until a report has come in on one of the group's interfaces, a receiver may be behind any of them.
	unplaced := len(a.receivers) == 0
	var needs [][]int // for each receiver, the interfaces of which it needs one
	for _, sightings := range a.receivers {
		if ways := waysTo(sightings, all); len(ways) > 0 {
			needs = append(needs, ways)
		} else {
			unplaced = true
		}
	}
	a.chosen = cover(needs, a.heard)
	bulk = all.where(func(l link) bool {
		return slices.Contains(a.chosen, l.index) || unplaced && (!all.has(routed) || l.index == routed)
	})
	return bulk, all.where(func(l link) bool { return bulk.has(l.index) || !slices.Contains(a.heard, l.index) })
}

// forget drops what was heard on interfaces that have gone, which says nothing of their successors.
func (a *audience) forget(present links) {
	a.mu.Lock()
	defer a.mu.Unlock()
	gone := func(index int) bool { return index != 0 && !present.has(index) }
	a.heard = slices.DeleteFunc(a.heard, gone)
	for receiver, sightings := range a.receivers {
		if a.receivers[receiver] = slices.DeleteFunc(sightings, func(s sighting) bool { return gone(s.ifindex) }); len(a.receivers[receiver]) == 0 {
			delete(a.receivers, receiver)
		}
	}
}

// waysTo returns those of all that have reached a receiver: the running ones, if there are any.
func waysTo(sightings []sighting, all links) []int {
	var running, down []int
	for _, s := range sightings {
		if l := all.numbered(s.ifindex); l.running() {
			running = append(running, l.index)
		} else if l.index != 0 {
			down = append(down, l.index)
		}
	}
	if len(running) == 0 {
		return down
	}
	return running
}

// cover returns some of candidates, among which each of needs has one, and of which none can be
// left out. It prefers the earlier candidates, so that the data does not move about.
func cover(needs [][]int, candidates []int) []int {
	chosen := slices.Clone(candidates)
	for i, index := range slices.Backward(candidates) {
		another := func(way int) bool { return way != index && slices.Contains(chosen, way) }
		if !slices.ContainsFunc(needs, func(ways []int) bool { return !slices.ContainsFunc(ways, another) }) {
			chosen = slices.Delete(chosen, i, i+1)
		}
	}
	return chosen
}

// SameSubnet names two interfaces that bulk data leaves by and that are in one subnet, or none.
// They are probably on one LAN, but only reports can prove that.
func (c *Conn) SameSubnet() []string {
	bulk := c.view.Load().bulk
	for i, l := range bulk {
		if l.addr.IsLinkLocalUnicast() {
			continue
		}
		if other := bulk[i+1:].onSubnetOf(l.addr); other.index != 0 {
			return links{l, other}.strings()
		}
	}
	return nil
}
