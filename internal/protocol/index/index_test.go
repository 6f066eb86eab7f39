package index

import (
	"strings"
	"testing"

	"lukechampine.com/blake3"
)

func TestSumIsBLAKE3AtAnyLength(t *testing.T) {
	data := []byte(strings.Repeat("0123456789abcdefg", BlockSize/16))
	for _, n := range []int{0, 1, 64 << 10, 64<<10 + 1, 200_000, BlockSize - 1, BlockSize} {
		if Sum(data[:n]) != blake3.Sum256(data[:n]) {
			t.Errorf("the digest of %d bytes differs", n)
		}
	}
}

func TestLooksLikeDigest(t *testing.T) {
	digest := Sum(nil).String()
	for s, want := range map[string]bool{
		digest:                          true,
		digest[:32]:                     true,
		strings.ToUpper(digest):         true,
		digest[:31]:                     false,
		"":                              false,
		digest + ".iso":                 false,
		digest[:32] + "-" + digest[32:]: false,
		digest + "\n":                   false,
	} {
		if got := LooksLikeDigest(s); got != want {
			t.Errorf("LooksLikeDigest(%q) = %v", s, got)
		}
	}
}
