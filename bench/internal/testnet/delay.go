//go:build linux

package testnet

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"
)

const (
	maxInFlight = 1 << 17 // frames: over a second at 1 Gbit/s
	maxFrame    = 16 << 10
	arenaSize   = 1 << 20 // frames are cut from arenas, to spare the collector
)

// delayLine joins two tap devices, and holds every frame for a fixed time in each
// direction. It stands in for netem, which not every kernel has.
func delayLine(tapA, tapB string, delay time.Duration) error {
	a, errA := openTap(tapA)
	b, errB := openTap(tapB)
	if err := errors.Join(errA, errB); err != nil {
		return err
	}
	failed := make(chan error)
	go func() { failed <- carry(a, b, delay) }()
	go func() { failed <- carry(b, a, delay) }()
	return <-failed
}

func openTap(name string) (int, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return 0, err
	}
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR, 0)
	if err != nil {
		return 0, err
	}
	return fd, unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
}

type heldFrame struct {
	due  time.Time
	data []byte
}

func carry(from, to int, delay time.Duration) error {
	inFlight := make(chan heldFrame, maxInFlight)
	go deliver(inFlight, to)
	var arena []byte
	for {
		if len(arena) < maxFrame {
			arena = make([]byte, arenaSize)
		}
		n, err := unix.Read(from, arena)
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil {
			return err
		}
		inFlight <- heldFrame{time.Now().Add(delay), arena[:n]}
		arena = arena[n:]
	}
}

func deliver(inFlight <-chan heldFrame, to int) {
	for f := range inFlight {
		for wait := time.Until(f.due); wait > 0; wait = time.Until(f.due) {
			span := unix.NsecToTimespec(int64(wait))
			_ = unix.Nanosleep(&span, nil) // finer than the runtime's timers
		}
		_, _ = unix.Write(to, f.data) // a link that is down drops frames
	}
}
