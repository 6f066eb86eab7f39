package udp

import (
	"cmp"
	"encoding/binary"
	"math"
	"net/netip"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// Most systems grant a user without privileges a buffer of 208 KiB. That is 4 ms at 500 Mbit/s, which is no
// longer than a reader may wait for a busy processor. So once a stream is too fast for its buffer, a Conn opens
// more sockets on its port. The kernel deals the packets out to these lanes by the counter in each, and
// the reader puts them in order again by their timestamps.
const (
	laneCount = 5
	// extraLaneSlots is readSlots for the other lanes, which take that much less memory.
	extraLaneSlots = 12
	// laneRun is how many packets in a row go to one lane. The packets of one
	// offloaded write share a timestamp, and must not come round to a lane twice.
	laneRun = 16
)

// A lanePlan is what it takes to open more lanes.
type lanePlan struct {
	wanted    bool // they would help, and have not been tried
	role      *role
	port      uint16
	buffer    int // of each lane
	counterAt uint32
}

func newLanePlan(c *Conn, o Options) lanePlan {
	return lanePlan{
		wanted: o.CounterAt > 0 && c.receiveBuffer < SmallReceiveBuffer,
		role:   &c.role, port: c.local.Port(), buffer: c.receiveBuffer, counterAt: uint32(o.CounterAt),
	}
}

// filters reports whether each lane is offered every packet, and must filter out those of the others.
// That is so for a group. For unicast the kernel chooses one lane.
func (p *lanePlan) filters() bool { return p.role.group.IsValid() }

// dealsOut reports whether each packet from a peer would reach only one lane. A
// broadcast, which has no local address, reaches all that do not filter.
func (p *lanePlan) dealsOut(from Peer) bool { return p.filters() || from.Local.IsValid() }

// addLanes opens the other lanes. If the system refuses anything, the first goes on alone.
func (s *batchSocket) addLanes() {
	r := &s.in
	r.plan.wanted = false
	var err error
	for len(r.lanes) < laneCount && err == nil {
		err = s.addLane()
	}
	// Until here a group's packet may come twice, which is better than not at all.
	if err == nil && r.plan.filters() {
		err = attach(s.fd, unix.SO_ATTACH_FILTER, r.plan.filter(0))
	} else if err == nil {
		err = attach(s.fd, unix.SO_ATTACH_REUSEPORT_CBPF, append(chooseLane(r.plan.counterAt), bpf.RetA{}))
	}
	if err != nil {
		r.closeExtraLanes()
		return
	}
	r.pacer.resize(laneCount * r.plan.buffer)
}

func (s *batchSocket) addLane() error {
	r := &s.in
	fd, name, err := r.plan.socketBeside(s.fd)
	if err != nil {
		return err
	}
	number := len(r.lanes)
	r.lanes = append(r.lanes, newLane(fd, extraLaneSlots))
	trySetOption(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, r.plan.buffer)
	setReadOptions(fd, r.gro)
	if err := cmp.Or(r.plan.role.prepare(uintptr(fd)), r.waiter.watch(fd)); err != nil {
		return err
	}
	if r.plan.filters() {
		err = cmp.Or(hearAllGroupsOn(fd, r.plan.role.group), attach(fd, unix.SO_ATTACH_FILTER, r.plan.filter(number)))
	} else {
		// The first lane was bound without this option, as another receiver's is, so that one still finds the port taken.
		err = cmp.Or(unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1), unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1))
	}
	if err != nil {
		return err
	}
	return unix.Bind(fd, name)
}

// socketBeside opens a socket for another lane, and returns the address to bind it to. For a group that
// is the group's own, so that unicast stays with the first lane.
func (p *lanePlan) socketBeside(first int) (int, unix.Sockaddr, error) {
	if p.filters() {
		return socketFor(path{to: netip.AddrPortFrom(p.role.group, p.port)})
	}
	name, err := unix.Getsockname(first)
	if err != nil {
		return 0, nil, err
	}
	fd, _, err := socketFor(path{to: netip.AddrPortFrom(familyOf(name), 0)})
	if only, unknown := unix.GetsockoptInt(first, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY); err == nil && unknown == nil {
		trySetOption(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, only)
	}
	return fd, name, err
}

func familyOf(name unix.Sockaddr) netip.Addr {
	if _, is4 := name.(*unix.SockaddrInet4); is4 {
		return netip.IPv4Unspecified()
	}
	return netip.IPv6Unspecified()
}

func (r *reader) closeExtraLanes() {
	for len(r.lanes) > 1 {
		last := len(r.lanes) - 1
		unix.Close(r.lanes[last].fd)
		r.lanes = r.lanes[:last]
	}
	r.waiter.sockets = r.waiter.sockets[:min(1, len(r.waiter.sockets))]
}

// chooseLane is the part of a program that leaves the number of a packet's lane in the accumulator.
func chooseLane(counterAt uint32) []bpf.Instruction {
	return []bpf.Instruction{
		bpf.LoadAbsolute{Off: counterAt, Size: 2},
		bpf.ALUOpConstant{Op: bpf.ALUOpDiv, Val: laneRun},
		bpf.ALUOpConstant{Op: bpf.ALUOpMod, Val: laneCount},
	}
}

// filter returns the program that lets a lane's packets pass. The first lane also
// takes all that is not for the group, or is too short to have a counter.
func (p *lanePlan) filter(lane int) (program []bpf.Instruction) {
	const (
		udpHeader = 8
		ipHeader  = 1<<32 - 0x100000 // the kernel's SKF_NET_OFF
	)
	pass, drop := bpf.RetConstant{Val: math.MaxUint32}, bpf.RetConstant{}
	stranger := drop
	if lane == 0 {
		stranger = pass
	}
	require := func(test bpf.JumpTest, value uint32, load ...bpf.Instruction) {
		program = append(append(program, load...), bpf.JumpIf{Cond: test, Val: value, SkipTrue: 1}, stranger)
	}
	version, destinationAt := uint32(6), uint32(24)
	if p.role.group.Is4() {
		version, destinationAt = 4, 16
	}
	require(bpf.JumpGreaterOrEqual, udpHeader+p.counterAt+2, bpf.LoadExtension{Num: bpf.ExtLen})
	if lane == 0 { // the others are bound to the group
		require(bpf.JumpEqual, version, bpf.LoadAbsolute{Off: ipHeader, Size: 1}, bpf.ALUOpConstant{Op: bpf.ALUOpShiftRight, Val: 4})
		for at, group := 0, p.role.group.AsSlice(); at < len(group); at += 4 {
			require(bpf.JumpEqual, binary.BigEndian.Uint32(group[at:]), bpf.LoadAbsolute{Off: ipHeader + destinationAt + uint32(at), Size: 4})
		}
	}
	program = append(program, chooseLane(udpHeader+p.counterAt)...)
	return append(program, bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(lane), SkipTrue: 1}, drop, pass)
}

// attach gives a socket a program through one of its options.
func attach(fd, option int, program []bpf.Instruction) error {
	raw, err := bpf.Assemble(program)
	if err != nil {
		return err
	}
	code := make([]unix.SockFilter, len(raw))
	for i, r := range raw {
		code[i] = unix.SockFilter{Code: r.Op, Jt: r.Jt, Jf: r.Jf, K: r.K}
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, option, &unix.SockFprog{Len: uint16(len(code)), Filter: &code[0]})
}
