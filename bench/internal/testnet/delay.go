//go:build linux

package testnet

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	maxInFlight = 1 << 17 // frames: over a second at 1 Gbit/s
	maxFrame    = 16 << 10
	arenaSize   = 1 << 20 // frames are cut from arenas, to spare the collector
)

// startDelayLine returns once the delay line has opened its taps.
func (n *Network) startDelayLine() error {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	n.delayLine = os.NewFile(uintptr(pair[0]), "delay line")
	theirs := os.NewFile(uintptr(pair[1]), "delay line")
	if err := errors.Join(n.startHelper(theirs, "delay", "tapa", "tapb"), theirs.Close()); err != nil {
		return err
	}
	_, err = n.askDelayLine()
	return err
}

// askDelayLine tells the delay line, if there is one, the configuration at the current
// scale. It returns how many frames the line has refused.
func (n *Network) askDelayLine() (refusals int64, err error) {
	if n.delayLine == nil {
		return 0, nil
	}
	c := n.config
	c.Path *= n.scale
	if err = json.NewEncoder(n.delayLine).Encode(c); err == nil {
		err = json.NewDecoder(n.delayLine).Decode(&refusals)
	}
	if err != nil {
		return 0, fmt.Errorf("the delay line does not answer: %w", err)
	}
	return refusals, nil
}

// runDelayLine joins two tap devices with a path in each direction; the way back only
// delays. It stands in for netem, which not every kernel has.
func runDelayLine(tapA, tapB string, control *os.File) error {
	a, errA := openTap(tapA)
	b, errB := openTap(tapB)
	var c Config
	questions := json.NewDecoder(control)
	if err := errors.Join(errA, errB, questions.Decode(&c)); err != nil {
		return err
	}
	there, back := &direction{path: newPath(c, rand.Uint64())}, &direction{path: newPath(Config{RTT: c.RTT}, 0)}
	failed := make(chan error)
	go func() { failed <- there.carry(a, b) }()
	go func() { failed <- back.carry(b, a) }()
	go func() {
		var err error
		for err == nil {
			err = errors.Join(json.NewEncoder(control).Encode(there.configure(c)), questions.Decode(&c))
		}
		failed <- err
	}()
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

// A direction is half of the delay line. It is safe for concurrent use.
type direction struct {
	mu       sync.Mutex
	path     *path
	refusals int64
}

func (d *direction) configure(c Config) (refusals int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.path.config = c
	return d.refusals
}

func (d *direction) admit(now time.Duration, size int) (time.Duration, fate) {
	d.mu.Lock()
	defer d.mu.Unlock()
	due, f := d.path.admit(now, size)
	if f == refused {
		d.refusals++
	}
	return due, f
}

type heldFrame struct {
	due  time.Time
	data []byte
}

func (d *direction) carry(from, to int) error {
	lanes := map[fate]chan heldFrame{inOrder: make(chan heldFrame, maxInFlight), overtaken: make(chan heldFrame, maxInFlight)}
	for _, lane := range lanes {
		go deliver(lane, to)
	}
	var arena []byte
	for start := time.Now(); ; {
		if len(arena) < maxFrame {
			arena = make([]byte, arenaSize)
		}
		n, err := unix.Read(from, arena)
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil {
			return err
		}
		if due, f := d.admit(time.Since(start), n); lanes[f] != nil {
			lanes[f] <- heldFrame{start.Add(due), arena[:n]}
			arena = arena[n:]
		}
	}
}

func deliver(lane <-chan heldFrame, to int) {
	runtime.LockOSThread()
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0) // without it, sleeps end up to 50 µs late
	for f := range lane {
		for wait := time.Until(f.due); wait > 0; wait = time.Until(f.due) {
			span := unix.NsecToTimespec(int64(wait))
			_ = unix.Nanosleep(&span, nil) // finer than the runtime's timers
		}
		_, _ = unix.Write(to, f.data) // a link that is down drops frames
	}
}
