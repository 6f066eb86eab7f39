package receiver

import (
	"math"
	"testing"

	"downpour/internal/base/addrspace"
)

func TestMemoryFitsTheAddressSpace(t *testing.T) {
	s, err := newSettings(Options{Listen: "127.0.0.1:1", Memory: math.MaxInt64}, false)
	if err != nil || s.Memory != addrspace.MaxMemory {
		t.Errorf("the memory is %d, %v", s.Memory, err)
	}
}
