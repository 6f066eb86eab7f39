package udp

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// A JoinError says on which interfaces a group could not be joined, and why.
type JoinError struct {
	Group      netip.Addr
	Interfaces []string
	Err        error
	Fix        string // a command that helps, if one is known
}

// Problem is Error without the command.
func (e *JoinError) Problem() string {
	cause := e.Err.Error()
	if noRoom(e.Err) {
		cause = "the system's limit on group memberships is reached"
	}
	return fmt.Sprintf("cannot join %s on %s, so no sender is heard there: %s", e.Group, strings.Join(e.Interfaces, ", "), cause)
}

func (e *JoinError) Error() string {
	if e.Fix == "" {
		return e.Problem() + "; choose the interface with --interface"
	}
	return e.Problem() + "; raise it with `" + e.Fix + "`"
}

func (e *JoinError) Unwrap() error { return e.Err }

// noRoom reports whether a join failed because the socket can hold no more memberships.
func noRoom(err error) bool { return errors.Is(err, errnoQueueFull) || errors.Is(err, errnoGroupLimit) }

// memberships records where a Conn has joined its group.
//
// Linux lets one socket join on 20 interfaces (igmp_max_memberships) and within the memory for its
// options (optmem_max), and a container host has more bridges than that. Extra sockets then hold the
// memberships. They are not bound, and the Conn's own socket hears what they have joined.
type memberships struct {
	// holders has the socket that has joined on each interface, or nil for the Conn's own.
	holders map[int]*net.UDPConn
	extras  []*net.UDPConn
	// shared means that the Conn's own socket hears what other sockets have joined.
	shared bool
	// anySource means that a join for one sender was refused, and was made for all instead.
	anySource bool
	// failed has the interfaces that could not be joined at the last try.
	failed []int
}

func (m *memberships) has(index int) bool {
	_, ok := m.holders[index]
	return ok
}

// admitsAnySource reports whether the system may deliver the group's packets from any sender.
func (m *memberships) admitsAnySource() bool { return m.shared || m.anySource }

func (m *memberships) close() {
	for _, extra := range m.extras {
		extra.Close()
	}
}

// join brings the memberships in line with wanted, and returns the links that are joined. It is
// an error to have none at the start. Any other failure is given to c.warn, once.
func (c *Conn) join(wanted links) (links, error) {
	m := &c.memberships
	starting := m.holders == nil
	if starting {
		m.holders = map[int]*net.UDPConn{}
	}
	var failures []*JoinError
	err := c.socket.control(func(own *net.UDPConn) error {
		for index, holder := range m.holders {
			if !wanted.has(index) { // it is gone, but still counts against the socket's limit
				c.leave(cmp.Or(holder, own), link{index: index})
				delete(m.holders, index)
			}
		}
		failures = c.joinMissing(own, wanted)
		return nil
	})
	joined := wanted.where(func(l link) bool { return m.has(l.index) })
	if starting && len(joined) == 0 && len(failures) > 0 {
		return nil, failures[0]
	}
	for _, failure := range failures {
		// Some systems have no multicast on loopback, and do not need it to hear their own senders.
		if !slices.Equal(failure.Interfaces, []string{wanted.loopback().name}) {
			c.warn(failure)
		}
	}
	if len(joined) == 0 && err == nil {
		err = errNoInterface
	}
	return joined, err
}

// joinMissing joins on those of wanted that are not joined yet. It returns the failures that
// are new, one for each cause.
func (c *Conn) joinMissing(own *net.UDPConn, wanted links) (failures []*JoinError) {
	m := &c.memberships
	known := m.failed
	m.failed = nil
	for _, l := range likeliestFirst(wanted.where(func(l link) bool { return !m.has(l.index) }), c.group) {
		err := c.hold(own, l)
		if err == nil || errors.Is(err, errnoNoDevice) && c.device == "" { // it has gone since the scan
			continue
		}
		if m.failed = append(m.failed, l.index); slices.Contains(known, l.index) {
			continue
		}
		i := slices.IndexFunc(failures, func(f *JoinError) bool { return f.Err.Error() == err.Error() })
		if i < 0 {
			i, failures = len(failures), append(failures, &JoinError{Group: c.group, Err: err})
		}
		if failures[i].Interfaces = append(failures[i].Interfaces, l.name); noRoom(err) {
			failures[i].Fix = membershipFix(c.group)
		}
	}
	return failures
}

// likeliestFirst sorts links by how likely a sender is to be there, in case not all can be
// joined: that of a multicast route, that of the default route, and then any that is running.
func likeliestFirst(ls links, group netip.Addr) links {
	if len(ls) < 2 {
		return ls
	}
	routed, byDefault := multicastRoute(group), ls.routedLink(netip.AddrPortFrom(group, DefaultPort)).index
	rank := func(l link) int {
		return slices.Index([]bool{l.index == routed, l.index == byDefault, l.running() && !l.loopback(), l.loopback(), true}, true)
	}
	slices.SortStableFunc(ls, func(a, b link) int { return rank(a) - rank(b) })
	return ls
}

// hold joins on l with the Conn's own socket or, once that has been full, with an extra one.
func (c *Conn) hold(own *net.UDPConn, l link) error {
	m := &c.memberships
	if m.shared {
		return c.holdInExtra(l)
	}
	err := c.joinOn(own, l)
	if err == nil {
		m.holders[l.index] = nil
	}
	if !noRoom(err) || hearAllGroups(own, c.group) != nil {
		return err
	}
	// The socket needs memory for options to send as well, so it gives up all its memberships.
	m.shared = true
	for index := range m.holders {
		if held := (link{index: index}); c.holdInExtra(held) == nil {
			c.leave(own, held)
		}
	}
	return c.holdInExtra(l)
}

// holdInExtra joins on l with the first extra socket that has room, or else with a new one.
func (c *Conn) holdInExtra(l link) error {
	m := &c.memberships
	for _, extra := range m.extras {
		err := c.joinOn(extra, l)
		if err == nil {
			m.holders[l.index] = extra
		}
		if !noRoom(err) {
			return err
		}
	}
	extra, err := unboundSocket(c.group)
	if err != nil {
		return err
	}
	if err := c.joinOn(extra, l); err != nil {
		extra.Close()
		return err
	}
	m.extras, m.holders[l.index] = append(m.extras, extra), extra
	return nil
}

// joinForSource is a variable so that a test can refuse it.
var joinForSource = joinSource

// joinOn makes conn join on l. Where the system cannot join for one sender, it joins for
// all, and admit drops what the others send.
func (c *Conn) joinOn(conn *net.UDPConn, l link) error {
	var refusal error
	if c.source.IsValid() {
		if refusal = joinForSource(conn, l, c.group, c.source); refusal == nil {
			return nil
		}
		c.leave(conn, l) // Linux keeps the group, with no sender allowed, if only adding the source failed
		if noRoom(refusal) {
			return refusal
		}
	}
	if err := groupOptionsOf(conn, c.group).JoinGroup(l.asInterface(), udpAddr(c.group)); err != nil || refusal == nil {
		return err
	}
	if !c.memberships.anySource {
		c.memberships.anySource = true
		c.warn(fmt.Errorf("cannot join %s for %s alone (%w): other senders are dropped here instead, "+
			"but a router may not forward a source-specific group", c.group, c.source, refusal))
	}
	return nil
}

func (c *Conn) leave(conn *net.UDPConn, l link) {
	_ = groupOptionsOf(conn, c.group).LeaveGroup(l.asInterface(), udpAddr(c.group)) // it fails only for a group that is not joined
}

// groupOptions is what ipv4.PacketConn and ipv6.PacketConn have in common.
type groupOptions interface {
	JoinGroup(ifi *net.Interface, group net.Addr) error
	JoinSourceSpecificGroup(ifi *net.Interface, group, source net.Addr) error
	LeaveGroup(ifi *net.Interface, group net.Addr) error
}

func groupOptionsOf(conn *net.UDPConn, group netip.Addr) groupOptions {
	if group.Is4() {
		return ipv4.NewPacketConn(conn)
	}
	return ipv6.NewPacketConn(conn)
}

func udpAddr(a netip.Addr) *net.UDPAddr { return &net.UDPAddr{IP: a.AsSlice()} }
