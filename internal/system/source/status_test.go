package source

import (
	"testing"

	"downpour/internal/protocol/index"
)

func TestChecksumSeesEveryPartOfAPiece(t *testing.T) {
	for _, size := range []int{1, 127, 129, 4099, index.BlockSize} {
		data := make([]byte, size)
		seen := map[uint64]bool{checksum(data): true, checksum(data[1:]): true}
		for i := size - 1; i >= 0; i -= 1 + size/200 {
			data[i] = 1
			if sum := checksum(data); seen[sum] {
				t.Errorf("a change at %d of %d bytes gives a checksum that other bytes had", i, size)
			} else {
				seen[sum] = true
			}
			data[i] = 0
		}
	}
}
