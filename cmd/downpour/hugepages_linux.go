package main

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// These bound the part of the heap that gets huge pages. A smaller heap would waste too much of each
// page, and a larger one would only reserve address space.
const (
	minHugeHeap = 64 << 20
	maxHugeHeap = 512 << 20
)

// preferHugePages asks for huge pages for the part of memory that the buffers
// will use. A transfer touches its buffers for the first time in its first second,
// and a fault for each 4 KiB of them costs more than solving their blocks.
//
// Go has no setting for this. But the advice stays with the address range, and the
// collector hands the range of an untouched, dropped slice out again.
func preferHugePages(memory int64) {
	if size := min(memory*5/8, maxHugeHeap); size >= minHugeHeap {
		_ = unix.Madvise(make([]byte, size), unix.MADV_HUGEPAGE) // this fails harmlessly on a kernel without huge pages
		runtime.GC()
	}
}
