package index

import (
	"strings"
	"testing"
)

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
