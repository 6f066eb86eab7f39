package doctor

import (
	"context"
	"os"
	"sync"
	"time"

	"downpour/internal/system/udp"
)

const (
	// tickInterval gives 60 beacons in the default time, enough to see 5% loss.
	tickInterval = 50 * time.Millisecond
	// echoWait is the longest that the last probes' answers are waited for. It covers a satellite hop.
	echoWait = 700 * time.Millisecond
)

// runSurvey runs a survey on the sockets for the given time, and closes them.
func runSurvey(ctx context.Context, s *sockets, key []byte, length time.Duration) *survey {
	label, _ := os.Hostname() // a doctor without a name is known by its address
	heard := newSurvey(s.addr, key, label, time.Now())
	var mu sync.Mutex // guards heard
	var readers sync.WaitGroup
	for _, c := range s.all() {
		readers.Go(func() {
			for {
				batch, dropped, err := c.Read()
				if err != nil {
					return
				}
				mu.Lock()
				heard.dropped += dropped
				for _, d := range batch {
					if heard.receive(d, c); len(heard.peers) > 0 && !s.addr.Addr().IsMulticast() {
						c.Heard(s.addr, d.From, 0)
					}
				}
				mu.Unlock()
			}
		})
	}
	// Closing also ends a write that is stuck behind a stalled interface.
	ctx, cancel := context.WithTimeout(ctx, length)
	defer cancel()
	context.AfterFunc(ctx, s.close)

	quiet := heard.start.Add(length - min(echoWait, length/4))
	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	for ctx.Err() == nil {
		if now := time.Now(); now.Before(quiet) {
			mu.Lock()
			if s.dialer != nil {
				heard.beacon(now, s.dialer)
			}
			heard.probePeers(now, s.probeSocket())
			mu.Unlock()
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
	readers.Wait()
	heard.length = min(length, time.Since(heard.start))
	return heard
}

// A writer is a udp.Conn, as far as a survey needs one.
type writer interface {
	Write(p []byte, to udp.Peer) error
}
