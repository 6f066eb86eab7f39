package sender

import (
	"sync"
	"time"

	"downpour/rate"
)

const (
	// A longer gap between two writes of symbols is a wait, which does not count towards the rate.
	longestSendingGap = time.Second
	// shortestMeasure is the least sending time that gives a rate worth telling.
	shortestMeasure = 20 * time.Millisecond
)

// A rateMeter finds the mean rate of all destinations together, over the time in which
// symbols were being sent. It is safe for concurrent use.
type rateMeter struct {
	mu    sync.Mutex
	last  time.Duration // the time of the last write, or 0
	busy  time.Duration
	bytes int64
}

// wrote counts the IP bytes of a write that held symbols.
func (m *rateMeter) wrote(now time.Duration, bytes int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if gap := max(now-m.last, 0); m.last > 0 && gap <= longestSendingGap {
		m.busy, m.bytes = m.busy+gap, m.bytes+bytes
	}
	m.last = max(m.last, now)
}

// mean returns 0 if too little was sent to tell.
func (m *rateMeter) mean() rate.Rate {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.busy < shortestMeasure {
		return 0
	}
	return rate.Rate(8 * float64(m.bytes) / m.busy.Seconds())
}
