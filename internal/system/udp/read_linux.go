package udp

import (
	"net"
	"os"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// readSlots is how many messages one call can read. Each may be many packets, merged.
	readSlots = 30
	// slotStride staggers the messages' buffers, which at a power of two apart
	// would all compete for the same few cache lines.
	slotStride = maxDatagram + 25*64
)

// A slot is what the kernel needs, beside a buffer, to deliver one message.
type slot struct {
	control controlBuffer
	name    unix.RawSockaddrInet6
	vector  unix.Iovec
	info    packetInfo // what control says
}

// A lane is one socket that is read, with the messages that it gave last. A Conn
// has one, unless its buffer has proved too small: see lanes_linux.go.
type lane struct {
	fd       int
	data     []byte
	slots    []slot
	messages []mmsghdr

	// The messages from next to count have not been unpacked yet.
	next, count int
	// No message that is older than complete is still to come.
	complete int64
	drops    uint32 // the kernel's count of overflows
}

// A reader is the state of a batchSocket that only Read uses.
type reader struct {
	admit  admitFunc
	gro    bool
	waiter waiter
	pacer  readPacer
	clock  timestampClock

	lanes   []*lane
	plan    lanePlan
	current int   // the lane of the latest message
	newest  int64 // the latest timestamp that was read since the lanes were last drained
	// diverted counts the messages that the first lane's filter has left to the others. The kernel counts them as drops.
	diverted uint32

	batch   []Datagram
	from    Peer // here so that admit's pointer to it does not allocate
	dropped int  // since the last Read
}

func (s *batchSocket) read(relaxed bool) ([]Datagram, int, error) {
	s.fdMu.RLock()
	defer s.fdMu.RUnlock()
	if s.closed {
		return nil, 0, net.ErrClosed
	}
	r := &s.in
	if r.pacer.relax(relaxed); r.lanes == nil {
		r.lanes = []*lane{newLane(s.fd, readSlots)}
	}
	for r.batch = r.batch[:0]; len(r.batch) == 0; {
		if err := s.fill(); err != nil {
			return nil, 0, err
		}
	}
	if r.plan.wanted && (r.dropped > 0 || r.pacer.cramped) && r.plan.dealsOut(r.batch[0].From) {
		s.addLanes()
	}
	dropped := r.dropped
	r.dropped = 0
	return r.batch, dropped, nil
}

// fill reads what has come or, if nothing has, waits until something does.
func (s *batchSocket) fill() error {
	r := &s.in
	if nap := r.pacer.nap(time.Now()); nap > 0 {
		if err := r.waiter.sleep(nap); err != nil {
			return err
		}
	}
	for _, l := range r.lanes {
		if l.next < l.count {
			continue
		}
		if errno := r.receive(l); mayBeICMP(errno) {
			s.collectErrors()
			return nil
		} else if errno != 0 && errno != unix.EAGAIN {
			return os.NewSyscallError("recvmmsg", errno)
		}
	}
	now := time.Now()
	r.clock.observe(now)
	messages, bytes := r.merge()
	drained := !slices.ContainsFunc(r.lanes, func(l *lane) bool { return l.next < l.count || l.full() })
	if r.pacer.observe(now, len(r.batch), bytes, drained); drained {
		r.clock.drained()
		r.newest = 0
	}
	if drained && messages == 0 && !r.pacer.busy() {
		return s.await(&r.waiter)
	}
	return nil
}

func newLane(fd, slots int) *lane {
	l := &lane{fd: fd, data: make([]byte, slots*slotStride), slots: make([]slot, slots), messages: make([]mmsghdr, slots)}
	for i := range l.slots {
		slot, m := &l.slots[i], &l.messages[i]
		slot.vector.Base = &l.data[i*slotStride]
		slot.vector.SetLen(maxDatagram)
		m.Name, m.Control, m.Iov, m.Iovlen = (*byte)(unsafe.Pointer(&slot.name)), &slot.control.bytes[0], &slot.vector, 1
		m.reset()
	}
	return l
}

// full reports whether the last read may have left messages in the socket.
func (l *lane) full() bool { return l.count == len(l.messages) }

// receive reads a lane, all of whose messages have been unpacked.
func (r *reader) receive(l *lane) (errno unix.Errno) {
	l.count, errno = mmsg(l.fd, unix.SYS_RECVMMSG, l.messages, 0)
	l.next, l.complete = 0, 0
	for i := range l.count {
		slot, m := &l.slots[i], &l.messages[i]
		slot.info = parseControl(slot.control.bytes[:m.Controllen])
		m.reset()
		l.complete = max(l.complete, slot.info.timestamp)
	}
	// The kernel delivers in order. So a lane that is empty has given all that is older than any message seen so far.
	if r.newest = max(r.newest, l.complete); !l.full() {
		l.complete = r.newest
	}
	return errno
}

// merge unpacks the lanes' messages in the order of their arrival, as long as no earlier one can be missing.
func (r *reader) merge() (messages, bytes int) {
	complete := r.newest
	for _, l := range r.lanes {
		complete = min(complete, l.complete)
	}
	for r.turnToOldest(complete) {
		l := r.lanes[r.current]
		messages, bytes = messages+1, bytes+int(l.messages[l.next].length)
		r.countDrops(l)
		r.unpack(l)
		if l.next++; l.next == len(l.messages) {
			break // the next may have the same timestamp
		}
	}
	return messages, bytes
}

// turnToOldest makes the lane with the oldest message the current one, unless none has a message
// up to limit. Packets with one timestamp are taken in the order in which they are dealt out.
func (r *reader) turnToOldest(limit int64) (found bool) {
	for at, left := r.current, len(r.lanes); left > 0; left-- {
		if l := r.lanes[at]; l.next < l.count && l.slots[l.next].info.timestamp <= limit {
			r.current, limit, found = at, l.slots[l.next].info.timestamp-1, true
		}
		if at++; at == len(r.lanes) {
			at = 0
		}
	}
	return found
}

// countDrops takes the kernel's count from the current lane's next message.
func (r *reader) countDrops(l *lane) {
	if r.current > 0 && r.plan.filters() {
		r.diverted++ // what this lane drops is missing from that number, and so shows in the first lane's count
		return
	}
	count := l.slots[l.next].info.drops
	if more := int32(count - r.diverted - l.drops); more > 0 && count != 0 { // it wraps, and is absent while it is 0
		l.drops += uint32(more)
		r.dropped += int(more)
	}
}

// reset undoes what the kernel wrote to a header.
func (m *mmsghdr) reset() {
	m.Namelen = unix.SizeofSockaddrInet6
	m.SetControllen(len(controlBuffer{}.bytes))
}

// unpack adds the packets of a lane's next message to the batch.
func (r *reader) unpack(l *lane) {
	slot, m := &l.slots[l.next], &l.messages[l.next]
	info := &slot.info
	r.from = Peer{Addr: parseSockaddr(&slot.name), Local: info.local, Interface: info.ifindex}
	if m.Flags&unix.MSG_TRUNC != 0 || !r.admit(&r.from, info.dst) {
		return
	}
	rest := l.data[l.next*slotStride:][:m.length]
	size := len(rest)
	if info.segment > 0 {
		size = info.segment
	}
	d := Datagram{From: r.from, At: r.clock.convert(info.timestamp)}
	for {
		n := min(size, len(rest))
		d.Data, rest = rest[:n:n], rest[n:]
		r.batch = append(r.batch, d)
		if len(rest) == 0 {
			return
		}
		d.Merged = true
	}
}

// mayBeICMP reports whether errno is one that an ICMP error leaves on the
// socket, to be returned by whichever call comes next.
func mayBeICMP(errno unix.Errno) bool {
	switch errno {
	case unix.ECONNREFUSED, unix.EHOSTUNREACH, unix.ENETUNREACH, unix.EHOSTDOWN, unix.ENONET,
		unix.EMSGSIZE, unix.EACCES, unix.EPROTO, unix.ENOPROTOOPT, unix.EOPNOTSUPP:
		return true
	}
	return false
}
