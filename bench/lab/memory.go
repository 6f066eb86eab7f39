//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"downpour/bench/internal/rig"
)

const (
	// processMiB is roughly what a tool takes on one host, beside its copy.
	processMiB = 64
	// maxTouchedMiB keeps the lab within a small machine's memory.
	maxTouchedMiB = 3 << 10
)

// touchMemory uses and frees the memory that a run will take. A virtual machine gives idle memory
// back to its host, and getting it again can cost more than the transfer does. Otherwise the tool
// that runs first would pay that for the others.
func touchMemory(s scenario) error {
	// The lab's own peak memory would count as that of each process that it starts. A file's does not.
	fd, err := unix.MemfdCreate("touched", unix.MFD_CLOEXEC)
	if err != nil {
		return fmt.Errorf("touching memory: %w", err)
	}
	file, zeros := os.NewFile(uintptr(fd), "memory"), make([]byte, rig.MiB)
	for left := min((s.mib+processMiB)*float64(len(s.Hosts())), maxTouchedMiB); left > 0 && err == nil; left-- {
		_, err = file.Write(zeros)
	}
	return errors.Join(err, file.Close())
}
