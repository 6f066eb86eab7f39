package udp

import (
	"net/netip"
	"slices"
	"sync"
	"time"
)

// answerWait is how long one address of a host is tried before the next. It is longer than
// the round trip over a satellite, so an address that works is not left behind.
const answerWait = time.Second

// A search finds out at which of its addresses a host answers. It tries them in turn, round and
// round, and not all at once, because one name may stand for several hosts. It is safe for
// concurrent use.
type search struct {
	addrs []netip.AddrPort // never changes

	mu      sync.Mutex
	current int
	since   time.Time // when the current address was first tried, or zero
	over    bool
}

// newSearches returns a search for each destination in fallbacks that has more than
// one address which a socket at local can write to.
func newSearches(fallbacks map[netip.AddrPort][]netip.AddrPort, local netip.Addr) map[netip.AddrPort]*search {
	searches := map[netip.AddrPort]*search{}
	for first, others := range fallbacks {
		addrs := []netip.AddrPort{first}
		for _, other := range others {
			if local == netip.IPv6Unspecified() || other.Addr().Is4() == local.Is4() {
				addrs = append(addrs, other)
			}
		}
		if len(addrs) > 1 {
			searches[first] = &search{addrs: addrs}
		}
	}
	return searches
}

// try returns the address to write to now.
func (s *search) try(now time.Time) netip.AddrPort {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.since.IsZero() && now.Sub(s.since) >= answerWait {
		s.moveOn()
	}
	if s.since.IsZero() {
		s.since = now
	}
	return s.addrs[s.current]
}

// failed notes that a packet for addr could not be sent, or has bounced.
func (s *search) failed(addr netip.AddrPort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if addr == s.addrs[s.current] {
		s.moveOn()
	}
}

func (s *search) moveOn() {
	if !s.over {
		s.current, s.since = (s.current+1)%len(s.addrs), time.Time{}
	}
}

// answered ends the search. A host may answer from an address that its name does not have,
// and then the one being tried is kept.
func (s *search) answered(from netip.AddrPort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.IndexFunc(s.addrs, func(a netip.AddrPort) bool { return a.Addr().WithZone("") == from.Addr().WithZone("") })
	if i >= 0 && !s.over {
		s.current = i
	}
	s.over = true
}

// possible returns the addresses that may still be written to.
func (s *search) possible() []netip.AddrPort {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.over {
		return s.addrs[s.current : s.current+1]
	}
	return s.addrs
}
