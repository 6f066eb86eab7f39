package udp

import (
	"errors"
	"net"
	"syscall"
)

// ErrTooBig means that a packet is over the path's MTU. Packets are never
// fragmented: ask Conn.MTU, and send smaller ones.
var ErrTooBig = errors.New("the packet is larger than the path's MTU")

// ErrPortTaken is wrapped by the error for a port that another socket has.
var ErrPortTaken error = errnoPortInUse

// Passing reports whether an error from a write is a state of the network that
// may end by itself, and is best waited out. Its text names the likely cause.
func Passing(err error) bool {
	_, ok := errors.AsType[*passingError](err)
	return ok
}

type passingError struct {
	cause string
	errno error
}

func (e *passingError) Error() string { return e.cause }
func (e *passingError) Unwrap() error { return e.errno }

var (
	errNoInterface  = &passingError{cause: "no network interface is there to use: is it unplugged?"}
	errLoopbackOnly = &passingError{cause: "the destination is not on loopback, which is the only interface allowed"}
)

var passingErrors = []*passingError{
	{"the network interface is down", errnoLinkDown},
	{"there is no route to the destination: the link is down, or has no address or gateway", errnoNoRoute},
	{"the host does not answer or a firewall rejects it; across a one-way link, give it a static ARP entry", errnoNoHost},
	{"the host is down", errnoHostDown},
	{"nothing listens on that port, or a firewall rejects it", errnoRefused},
	{"the interface's queue is full: the link is stalled, or slower than the rate", errnoQueueFull},
	{"this host's firewall blocks the packets: allow outgoing UDP", errnoFirewall},
	{"a firewall or a route prohibits the packets", errnoProhibited},
	{"the interface has no usable address at the moment", errnoNoAddress},
	{"the network interface has gone", errnoNoDevice},
	{"the address or the interface to send from has gone", errnoInvalid},
}

// explain turns a socket's error into one of this package's.
func explain(err error) error {
	if err == nil {
		return nil
	}
	if errors.Is(err, net.ErrClosed) {
		return net.ErrClosed
	}
	errno, _ := errors.AsType[syscall.Errno](err)
	if errno == errnoTooBig {
		return ErrTooBig
	}
	for _, e := range passingErrors {
		if errors.Is(e.errno, errno) {
			return e
		}
	}
	return err
}
