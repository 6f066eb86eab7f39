package demo

import (
	"math"
	"os"
	"path/filepath"
	"testing"
)

func TestTransmissions(t *testing.T) {
	// The mean of the largest of n geometric variables, by inclusion and exclusion.
	for n, want := range map[int]float64{1: 1 / 0.8, 3: 3/0.8 - 3/0.96 + 1/0.992} {
		if got := transmissions(0.2, n); math.Abs(got-want) > 1e-9 {
			t.Errorf("%d receivers need %v, want %v", n, got, want)
		}
	}
}

func TestCompareFindsABadCopy(t *testing.T) {
	tree := func(name, content string) string {
		root := t.TempDir()
		if err := os.WriteFile(filepath.Join(root, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		return root
	}
	s := demo{options: Options{Path: tree("a", "right")}}
	for received, good := range map[string]bool{tree("a", "right"): true, tree("a", "wrong"): false, tree("b", "right"): false} {
		if err := s.compare(t.Context(), received); (err == nil) != good {
			t.Errorf("got %v for a copy whose being good is %t", err, good)
		}
	}
}
