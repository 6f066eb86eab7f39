// Package metrics turns a sender's or a receiver's events into figures, and
// serves them in Prometheus's text format. docs/events.md lists them.
package metrics

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// clientTimeout keeps a stalled client from holding a connection for ever.
const clientTimeout = 10 * time.Second

// A family is one metric. If its name ends in _total it is a counter, otherwise a gauge.
type family struct {
	name, help string
	// label, if any, tells its samples apart. Its values are our own words, never the network's.
	label string
}

// A Set holds the present figures. It is safe for concurrent use, and its zero value is ready.
type Set struct {
	mu      sync.Mutex
	samples map[family]map[string]float64
	// transfers holds the latest progress of each transfer being received, by id.
	transfers map[string]transfer
}

func (s *Set) of(f family) map[string]float64 {
	if s.samples == nil {
		s.samples = map[family]map[string]float64{}
	}
	if s.samples[f] == nil {
		s.samples[f] = map[string]float64{}
	}
	return s.samples[f]
}

func (s *Set) set(f family, value float64) { s.of(f)[""] = value }

// choose sets the sample with this label to 1 and its siblings to 0.
func (s *Set) choose(f family, label string) {
	for sibling := range s.of(f) {
		s.of(f)[sibling] = 0
	}
	if label != "" {
		s.of(f)[label] = 1
	}
}

// declare makes samples appear as 0 before anything has happened, which alerts rely on.
func (s *Set) declare(f family, labels ...string) {
	for _, label := range labels {
		s.of(f)[label] += 0
	}
}

func (s *Set) text() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	var b strings.Builder
	byName := func(a, b family) int { return strings.Compare(a.name, b.name) }
	for _, f := range slices.SortedFunc(maps.Keys(s.samples), byName) {
		kind := "gauge"
		if strings.HasSuffix(f.name, "_total") {
			kind = "counter"
		}
		fmt.Fprintf(&b, "# HELP %s %s\n# TYPE %[1]s %[3]s\n", f.name, f.help, kind)
		for _, label := range slices.Sorted(maps.Keys(s.samples[f])) {
			b.WriteString(f.name)
			if f.label != "" {
				fmt.Fprintf(&b, "{%s=%q}", f.label, label)
			}
			fmt.Fprintf(&b, " %s\n", strconv.FormatFloat(s.samples[f][label], 'f', -1, 64))
		}
	}
	return b.String()
}

// Serve answers GET /metrics on the listener until the context ends.
func (s *Set) Serve(ctx context.Context, listener net.Listener) error {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /metrics", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
		_, _ = io.WriteString(w, s.text()) // an error only means that the client has gone
	})
	server := &http.Server{Handler: mux, ReadTimeout: clientTimeout, WriteTimeout: clientTimeout}
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
