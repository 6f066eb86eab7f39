//go:build !purego

package crc32c

import (
	"hash/crc32"

	"golang.org/x/sys/cpu"
)

// The kernel cuts its input into four lanes, and advances them all in each step. It folds the first with
// carry-less multiplications, and takes the others through the CRC32 instruction, which runs in another
// part of the processor. At the end it shifts each lane's sum past the lanes that follow, and adds them.
const (
	foldedStep = 32
	laneStep   = 24
	step       = foldedStep + 3*laneStep
	// Below minSteps the kernel gains nothing. One call of it takes maxSteps, which cover a jumbo frame.
	minSteps = 2
	maxSteps = 88
)

var hasKernel = cpu.X86.HasSSE42 && cpu.X86.HasPCLMULQDQ

// shiftLoss is the power of x that a product gains from its bit order, and from the CRC32 instruction that reduces it.
const shiftLoss = 1 + 32

// foldFactors move the two halves of a vector register forward by one step.
var foldFactors = [2]uint64{uint64(power(8*foldedStep + 64 - shiftLoss)), uint64(power(8*foldedStep - shiftLoss))}

// shifts[n] moves a sum past n steps of one lane.
var shifts = func() (s [3*maxSteps + 1]uint32) {
	var zeros [laneStep]byte
	s[1] = power(8*laneStep - shiftLoss)
	for n := 2; n < len(s); n++ {
		s[n] = ^crc32.Update(^s[n-1], table, zeros[:])
	}
	return s
}()

// power returns x to the n, modulo the polynomial. As in a sum, the highest bit is the constant term.
func power(n int) uint32 {
	p := uint32(1) << 31
	for range n {
		p = p>>1 ^ p&1*crc32.Castagnoli
	}
	return p
}

// sumStart returns the checksum of most of data, and the rest.
func sumStart(data []byte) (sum uint32, rest []byte) {
	for hasKernel && len(data) >= minSteps*step {
		n := min(len(data)/step, maxSteps)
		sum = ^kernel(&data[0], n, &foldFactors, ^sum, shifts[3*n], shifts[2*n], shifts[n])
		data = data[n*step:]
	}
	return sum, data
}

// kernel advances a sum, without its inversions, over some steps of data.
//
//go:noescape
func kernel(data *byte, steps int, fold *[2]uint64, sum, past3, past2, past1 uint32) uint32
