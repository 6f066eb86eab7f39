package sender

import (
	"testing"
	"time"
)

func TestOnlyALoopSettlesUnasked(t *testing.T) {
	to, serve := []string{"127.0.0.1:1"}, "127.0.0.1:1"
	for name, c := range map[string]struct {
		o    Options
		want time.Duration
	}{
		"a loop":             {Options{To: to, Loop: true, Rate: 1e6}, DefaultSettle},
		"a loop, with none":  {Options{To: to, Loop: true, Rate: 1e6, Settle: -1}, 0},
		"a server":           {Options{Serve: serve}, 0},
		"a server, if asked": {Options{Serve: serve, Settle: time.Second}, time.Second},
		"a push, if asked":   {Options{To: to, Settle: time.Second}, 0},
	} {
		if s, err := newSettings(c.o); err != nil || s.Settle != c.want {
			t.Errorf("%s: got %v, %v; want %v", name, s.Settle, err, c.want)
		}
	}
}
