package recvcore

import (
	"errors"
	"net/netip"
	"testing"
	"time"
)

// gaveUp returns the outcome that says that no sender was heard, if there is one.
func (l *loneCore) gaveUp() *Finished {
	for _, e := range l.events {
		if f, ok := e.(Finished); ok && errors.Is(f.Err, ErrSilence) {
			return &f
		}
	}
	if f := l.Result(); f != nil && errors.Is(f.Err, ErrSilence) {
		return f
	}
	return nil
}

func TestTimeSpentFrozenIsNotSilence(t *testing.T) {
	const timeout, freeze = 10 * time.Second, time.Hour
	server := netip.MustParseAddrPort("192.0.2.1:9")
	for name, c := range map[string]struct {
		config      Config
		heard, asks bool
	}{
		"a receiver that waits": {config: Config{Patience: timeout}},
		"a puller that waits":   {config: Config{Patience: timeout, From: server}, asks: true},
		"a receiver":            {heard: true},
		"a puller":              {config: Config{From: server}, heard: true, asks: true},
		"a subscriber":          {heard: true},
	} {
		c.config.Timeout, c.config.Subscribe = timeout, name == "a subscriber"
		l := newLoneCore(c.config)
		if c.heard {
			l.announce()
		}
		l.runFor(timeout / 2)
		l.now, l.sent = l.now+freeze, nil
		l.advance()
		if l.runFor(timeout/2 - time.Second); l.gaveUp() != nil {
			t.Errorf("%s gave up although it had listened for less than its timeout", name)
		}
		if c.asks && len(l.sent) == 0 {
			t.Errorf("%s did not ask again", name)
		}
		if l.runFor(2 * time.Second); l.gaveUp() == nil {
			t.Errorf("%s outlived its timeout", name)
		} else if got := l.gaveUp().Duration; got < freeze {
			t.Errorf("%s says that it took %v, which leaves the freeze out", name, got)
		}
	}
}
