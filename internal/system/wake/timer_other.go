//go:build !linux

package wake

import "time"

// A kernelTimer exists only on Linux.
type kernelTimer struct{}

func newKernelTimer(func(time.Duration) bool) *kernelTimer { return nil }

func (*kernelTimer) wait(time.Duration)     {}
func (*kernelTimer) set(time.Duration) bool { return false }
func (*kernelTimer) close()                 {}
