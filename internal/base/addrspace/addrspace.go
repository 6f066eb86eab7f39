// Package addrspace shares out the process's address space. That matters with
// 32 bits, where a process has about 3 GiB of addresses however much memory there is.
package addrspace

import "strconv"

// quarter is 1 GiB with 32 bits, and beyond any real need with 64.
const quarter int64 = 1 << (strconv.IntSize - 2)

const (
	// MaxMemory bounds the memory that a sender or a receiver plans to use.
	MaxMemory = quarter
	// MaxMapped bounds the bytes of files that are mapped at one time.
	MaxMapped = quarter
)
