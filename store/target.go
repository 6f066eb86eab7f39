package store

import (
	"context"
	"fmt"
	"sync/atomic"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// A target is where a transfer's blocks go: a tree of files, a stream's one file, or a device.
type target interface {
	survey(l *index.Layout) (local spans.Set, err error)
	check(block uint32, r index.Record, buf []byte) (bool, error)
	write(block uint32, r index.Record, data []byte) error
	// checkpoint makes all writes so far durable along with the batch, and publishes what it can.
	checkpoint(batch *disk.Batch, vouched func(first, end uint32) bool) error
	finish(bytes int64) error
	recheck() error
	close() error
}

var errInterrupted = fmt.Errorf("the transfer was interrupted: %w", context.Canceled)

// A stopFlag tells a target's long work that the transfer was interrupted.
type stopFlag struct{ raised atomic.Bool }

// err returns errInterrupted once the flag is raised.
func (s *stopFlag) err() error {
	if s.raised.Load() {
		return errInterrupted
	}
	return nil
}
