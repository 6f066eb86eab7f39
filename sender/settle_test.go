package sender

import (
	"context"
	"errors"
	"os"
	"path/filepath"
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

func TestOnlyGrowthLeavesAPullRunning(t *testing.T) {
	for content, wantCut := range map[string]bool{"first, and more": false, "less": true} {
		path := filepath.Join(t.TempDir(), "log")
		if err := os.WriteFile(path, []byte("first"), 0o600); err != nil {
			t.Fatal(err)
		}
		s, err := newSettings(Options{Serve: "127.0.0.1:1"})
		if err != nil {
			t.Fatal(err)
		}
		l := newLister(&environment{settings: &s, events: &eventSink{}}, []string{path})
		tree, err := l.next(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		// The watch ends by itself only if it cuts the pull short. Otherwise it is ended after its first look.
		ctx, cancel := context.WithCancel(t.Context())
		err = l.watch(ctx, tree, func() bool { cancel(); return false }, func() bool { return true })
		if tree.Close(); errors.Is(err, errOutdated) != wantCut {
			t.Errorf("after a change to %q, the watch returned %v", content, err)
		}
	}
}
