//go:build unix

package main

import (
	"syscall"
	"time"
)

// cpuTime returns the processor time used so far, which other load changes little.
func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // cannot fail for this process
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
