package udp

import (
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The kernel's limits for one GSO message.
const (
	maxSegments = 64
	maxGSOBytes = 65507
)

const (
	// writeSlots is how many messages one call can send.
	writeSlots = 64
	// icmpRetries is how often a send is retried after an error that ICMP may have caused. An error
	// left by an earlier packet is returned only once, but one about this packet is returned every
	// time.
	icmpRetries = 3
)

// A writer is the state of a batchSocket that only writes use.
type writer struct {
	mu     sync.Mutex // held throughout a write
	gso    atomic.Bool
	waiter waiter

	name     unix.RawSockaddrInet6
	control  controlBuffer
	vectors  [writeSlots]unix.Iovec
	messages [writeSlots]mmsghdr
}

func (s *batchSocket) write(buf []byte, size int, via path) error {
	s.fdMu.RLock()
	defer s.fdMu.RUnlock()
	if s.closed {
		return net.ErrClosed
	}
	w := &s.out
	w.mu.Lock()
	defer w.mu.Unlock()

	segments := 1
	if w.gso.Load() && len(buf) > size {
		segments = max(1, min(maxSegments, maxGSOBytes/size))
	}
	rest, err := s.send(buf, size, segments, via)
	if err == nil || segments == 1 || !mayBeGSO(err) {
		return err
	}
	// These errors have other causes too. GSO is turned off only if the same packets can be sent
	// without it.
	_, err = s.send(rest, size, 1, via)
	w.gso.Store(err != nil)
	return err
}

func mayBeGSO(err error) bool {
	return errors.Is(err, unix.EIO) || errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EMSGSIZE)
}

// send sends buf as messages of up to segments packets, and returns what an error left unsent.
func (s *batchSocket) send(buf []byte, size, segments int, via path) ([]byte, error) {
	for {
		messages := s.out.pack(buf, size, segments, via)
		n, err := s.sendAll(messages)
		if buf = buf[min(n*size*segments, len(buf)):]; err != nil || len(buf) == 0 {
			return buf, err
		}
	}
}

// pack describes as much of buf as one call can send.
func (w *writer) pack(buf []byte, size, segments int, via path) []mmsghdr {
	nameLen := putSockaddr(&w.name, via)
	plain := putPath(&w.control, via)
	segmented := putControl(&w.control, plain, unix.IPPROTO_UDP, unix.UDP_SEGMENT, uint16(size))
	for i := range w.messages {
		n := min(size*segments, len(buf))
		vector, m := &w.vectors[i], &w.messages[i]
		vector.Base = unsafe.SliceData(buf)
		vector.SetLen(n)
		m.Msghdr = unix.Msghdr{Name: (*byte)(unsafe.Pointer(&w.name)), Namelen: nameLen, Iov: vector, Iovlen: 1, Control: &w.control.bytes[0]}
		if m.SetControllen(plain); n > size {
			m.SetControllen(segmented)
		}
		if buf = buf[n:]; len(buf) == 0 {
			return w.messages[:i+1]
		}
	}
	return w.messages[:]
}

// sendAll sends messages, waiting for room as needed, and returns how many went.
func (s *batchSocket) sendAll(messages []mmsghdr) (sent int, err error) {
	var retries int
	var napped time.Duration
	for sent < len(messages) && err == nil {
		n, errno := mmsg(s.fd, unix.SYS_SENDMMSG, messages[sent:], 0)
		switch {
		case errno == 0:
			sent, retries, napped = sent+n, 0, 0
		case errno == unix.EAGAIN:
			err = s.await(&s.out.waiter)
		case errno == unix.ENOBUFS && napped < maxQueueWait:
			napped += queueNap
			err = s.out.waiter.sleep(queueNap)
		case mayBeICMP(errno):
			s.collectErrors()
			if retries++; retries > icmpRetries {
				err = errno
			}
		default:
			err = errno
		}
	}
	return sent, err
}
