package udp

import (
	"net"
	"os"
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
}

// A reader is the state of a batchSocket that only Read uses.
type reader struct {
	admit  admitFunc
	gro    bool
	waiter waiter
	pacer  readPacer
	clock  timestampClock

	data     []byte
	slots    []slot
	messages []mmsghdr
	batch    []Datagram

	from     Peer   // here so that admit's pointer to it does not allocate
	drops    uint32 // the kernel's count
	reported uint32 // how much of it Read has returned
}

func (s *batchSocket) read(relaxed bool) ([]Datagram, int, error) {
	s.fdMu.RLock()
	defer s.fdMu.RUnlock()
	if s.closed {
		return nil, 0, net.ErrClosed
	}
	r := &s.in
	if r.pacer.relax(relaxed); r.messages == nil {
		r.allocate()
	}
	for r.batch = r.batch[:0]; len(r.batch) == 0; {
		if err := s.fill(); err != nil {
			return nil, 0, err
		}
	}
	dropped := r.drops - r.reported
	r.reported = r.drops
	return r.batch, int(dropped), nil
}

// fill reads what has come or, if nothing has, waits until something does.
func (s *batchSocket) fill() error {
	r := &s.in
	if nap := r.pacer.nap(time.Now()); nap > 0 {
		if err := r.waiter.sleep(nap); err != nil {
			return err
		}
	}
	n, errno := s.mmsg(unix.SYS_RECVMMSG, r.messages, 0)
	now := time.Now()
	drained := n < len(r.messages)
	r.clock.observe(now)
	for i := range n {
		r.unpack(i)
	}
	if r.pacer.observe(now, len(r.batch), drained); drained {
		r.clock.drained()
	}
	switch {
	case errno == 0:
		return nil
	case errno == unix.EAGAIN:
		return s.await(&r.waiter)
	case mayBeICMP(errno):
		s.collectErrors()
		return nil
	}
	return os.NewSyscallError("recvmmsg", errno)
}

func (r *reader) allocate() {
	r.data = make([]byte, readSlots*slotStride)
	r.slots, r.messages = make([]slot, readSlots), make([]mmsghdr, readSlots)
	for i := range r.slots {
		slot, m := &r.slots[i], &r.messages[i]
		slot.vector.Base = &r.data[i*slotStride]
		slot.vector.SetLen(maxDatagram)
		m.Name, m.Control, m.Iov, m.Iovlen = (*byte)(unsafe.Pointer(&slot.name)), &slot.control.bytes[0], &slot.vector, 1
		m.reset()
	}
}

// reset undoes what the kernel wrote to a header.
func (m *mmsghdr) reset() {
	m.Namelen = unix.SizeofSockaddrInet6
	m.SetControllen(len(controlBuffer{}.bytes))
}

// unpack adds the packets of message i to the batch.
func (r *reader) unpack(i int) {
	slot, m := &r.slots[i], &r.messages[i]
	info := parseControl(slot.control.bytes[:m.Controllen])
	m.reset()
	if int32(info.drops-r.drops) > 0 && info.drops != 0 { // it wraps, and is absent while it is 0
		r.drops = info.drops
	}
	r.from = Peer{Addr: parseSockaddr(&slot.name), Local: info.local, Interface: info.ifindex}
	if m.Flags&unix.MSG_TRUNC != 0 || !r.admit(&r.from, info.dst) {
		return
	}
	rest := r.data[i*slotStride:][:m.length]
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
