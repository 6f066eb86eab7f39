package sender

import (
	"math"
	"testing"

	"downpour/internal/base/addrspace"
)

func TestMemoryFitsTheAddressSpace(t *testing.T) {
	s, err := newSettings(Options{To: []string{"127.0.0.1:1"}, Memory: math.MaxInt64})
	if err != nil || s.Memory != addrspace.MaxMemory {
		t.Errorf("the memory is %d, %v", s.Memory, err)
	}
}
