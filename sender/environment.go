package sender

import (
	"fmt"
	"sync"
	"time"
)

// An environment is what the transfers of one call of Send or SendStream share. It does
// not change once the sockets are open.
type environment struct {
	settings *settings
	clock    clock
	events   *eventSink
	sockets  *socketSet
	meter    *rateMeter
}

// A clock gives the cores their time, which counts from the start of the call.
type clock struct{ began time.Time }

func (c clock) now() time.Duration { return time.Since(c.began) }

// An eventSink passes events to Options.OnEvent, one at a time. It is safe for concurrent use.
type eventSink struct {
	mu      sync.Mutex
	onEvent func(Event) // may be nil
}

func (s *eventSink) emit(e Event) {
	if s.onEvent != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.onEvent(e)
	}
}

func (s *eventSink) notice(format string, args ...any) {
	s.emit(Notice{Message: fmt.Sprintf(format, args...)})
}
