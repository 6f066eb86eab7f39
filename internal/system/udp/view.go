package udp

import (
	"cmp"
	"net/netip"
	"sync"
	"time"
)

// pollInterval is how often interfaces are scanned where changes are not announced.
const pollInterval = 2 * time.Second

// A view is a Conn's choice of interfaces. It is replaced, never changed, so
// the packet path reads it without a lock.
type view struct {
	links  links // every interface of the host
	device link  // the one that was named, if any
	all    links // where the group is joined, or where Write sends to it
	bulk   links // where WriteBatch sends to it
	routed int   // the interface that a multicast route names, if any
	usual  links // all but the spare ones, which reach only receivers that bulk reaches too
	// filterSource means that the system may deliver the group's packets from any sender,
	// although only one is wanted.
	filterSource bool
}

// Heard notes that a valid answer to what was written to the address to has come from a Peer.
// The number speaker tells one who answers from another.
//
// For a host with Options.Fallbacks, the address that answered is the only one used from then on.
//
// For a group, WriteBatch from then on uses only as many interfaces as it takes to reach all who
// have answered, while Write still uses all. Until then WriteBatch uses the interface that a
// multicast route names or, with no such route, all.
func (c *Conn) Heard(to netip.AddrPort, from Peer, speaker uint64) {
	if search := c.searches[to]; search != nil {
		search.answered(from.Addr)
	}
	if !to.Addr().IsMulticast() || !c.audience.note(speaker, from.Interface, time.Now()) {
		return // without waiting for a scan that holds the lock
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	v := *c.view.Load()
	v.bulk, v.usual = c.audience.choose(v.all, v.routed)
	c.view.Store(&v)
}

// withAddresses sets the address that c uses on each of ls.
func (c *Conn) withAddresses(ls links) links {
	other := cmp.Or(c.group, c.remote.Addr())
	for i, l := range ls {
		ls[i].addr = cmp.Or(c.deviceAddr, l.address(!other.Is6()))
		if local := c.local.Addr(); !local.IsUnspecified() && !local.IsMulticast() {
			ls[i].addr = local.WithZone("")
		} else if !other.IsValid() {
			ls[i].addr = cmp.Or(ls[i].addr, l.address(false))
		}
	}
	return ls
}

// trackLinks makes the first view, and keeps it current until Close.
func (c *Conn) trackLinks() error {
	c.view.Store(new(view))
	// A failure later on leaves the last view in place until the next change.
	c.stopWatching = sync.OnceFunc(watchLinks(func() { _ = c.refresh() }))
	if err := c.refresh(); err != nil && c.group.IsValid() {
		return err
	}
	return nil // unicast works even where interfaces cannot be listed
}

// pollLinks calls changed now and then, until it is stopped.
func pollLinks(changed func()) (stop func()) {
	done := make(chan struct{})
	go func() {
		for {
			select {
			case <-time.After(pollInterval):
				changed()
			case <-done:
				return
			}
		}
	}()
	return func() { close(done) }
}

func (c *Conn) refresh() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	all, err := scanLinks()
	if err != nil {
		return err
	}
	v := &view{links: all, device: all.named(c.device)}
	switch {
	case !c.group.IsValid():
	case c.listening:
		v.all, err = c.join(c.withAddresses(c.joinLinks(v)))
		v.bulk, v.usual, v.filterSource = v.all, v.all, c.source.IsValid() && c.memberships.admitsAnySource()
	default:
		v.routed = multicastRoute(c.group)
		v.all = c.withAddresses(c.sendLinks(v))
		c.audience.forget(all)
		v.bulk, v.usual = c.audience.choose(v.all, v.routed)
	}
	c.view.Store(v)
	return err
}

// joinLinks chooses where to join the group. Loopback is for a sender on this host
// that has no other way.
func (c *Conn) joinLinks(v *view) links {
	return v.links.where(func(l link) bool {
		if c.device != "" {
			return l.index == v.device.index
		}
		return l.suits(c.group) || l.loopback() || c.memberships.has(l.index)
	})
}

// sendLinks chooses where to send to the group. An interface stays chosen while it
// is down, so that the outage shows and the data does not go elsewhere.
func (c *Conn) sendLinks(v *view) links {
	before := c.view.Load().all
	chosen := v.links.where(func(l link) bool {
		if c.device != "" {
			return l.index == v.device.index
		}
		return l.suits(c.group) && l.running() || l.index == v.routed || before.has(l.index) && !l.loopback()
	})
	if len(chosen) == 0 && c.device == "" {
		return v.links.where(link.loopback)
	}
	return chosen
}
