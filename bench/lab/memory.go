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
// that runs first would pay that for the others. Only whole huge pages are given back, so the
// returned file holds on to one page of each MiB until it is closed.
func touchMemory(s scenario) (*os.File, error) {
	// The lab's own peak memory would count as that of each process that it starts. A file's does not.
	fd, err := unix.MemfdCreate("touched", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("touching memory: %w", err)
	}
	file, zeros := os.NewFile(uintptr(fd), "memory"), make([]byte, rig.MiB)
	size, page := int64(min((s.mib+processMiB)*float64(len(s.Hosts())), maxTouchedMiB))*rig.MiB, int64(os.Getpagesize())
	for at := int64(0); at < size && err == nil; at += rig.MiB {
		_, err = file.Write(zeros)
	}
	for at := int64(0); at < size && err == nil; at += rig.MiB {
		err = unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, at+page, rig.MiB-page)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("touching memory: %w", err), file.Close())
	}
	return file, nil
}
