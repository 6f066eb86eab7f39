//go:build !unix

package main

import "time"

var started = time.Now()

// cpuTime falls back on the clock. Set GOMAXPROCS=1 for the figures of one core.
func cpuTime() time.Duration { return time.Since(started) }
