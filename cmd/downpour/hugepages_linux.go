package main

import (
	"runtime"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// These bound the part of the heap that gets huge pages. A smaller heap would waste too much of each
// page, and a larger one would only reserve address space.
const (
	minHugeHeap = 64 << 20
	maxHugeHeap = 512 << 20
)

// reserveHugeHeap returns the function that asks for huge pages for the part of memory that the
// buffers will use. A large transfer touches its buffers for the first time in its first second,
// and a fault for each 4 KiB of them costs more than solving their blocks.
//
// Go has no setting for this. But the advice stays with the address range, and the
// collector hands the range of an untouched, dropped slice out again.
func reserveHugeHeap(memory int64) (advise func()) {
	size := min(memory*5/8, maxHugeHeap)
	if size < minHugeHeap {
		return func() {}
	}
	heap := make([]byte, size)
	start := uintptr(unsafe.Pointer(&heap[0]))
	runtime.GC()
	return sync.OnceFunc(func() {
		_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, uintptr(size), unix.MADV_HUGEPAGE) // this fails harmlessly on a kernel without huge pages
	})
}
