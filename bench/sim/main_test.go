package main

import (
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestRetransmissions(t *testing.T) {
	// One receiver takes 1/(1-p) tries. Two take 2/(1-p) - 1/(1-p²).
	for receivers, want := range map[int]float64{1: 1.25, 2: 2.5 - 1/0.96} {
		if got := retransmissions(receivers, 0.2); math.Abs(got-want) > 1e-9 {
			t.Errorf("%d receivers: %v, want %v", receivers, got, want)
		}
	}
}

func TestSmallCrowdMeetsTheTargets(t *testing.T) {
	var out strings.Builder
	if err := run(&out, strings.Fields("crowd -receivers 600 -mb 1 -loss 5")); err != nil {
		t.Errorf("%v\n%s", err, &out)
	}
}

func TestPlotDraws(t *testing.T) {
	path := filepath.Join(t.TempDir(), "plot.svg")
	var out strings.Builder
	if err := run(&out, []string{"plot", "-receivers", "10", "-mb", "1", "-out", path}); err != nil {
		t.Fatal(err)
	}
	if svg, _ := os.ReadFile(path); strings.Count(string(svg), "<circle") != 2*len(groupSizes(10)) {
		t.Errorf("the plot lacks points:\n%s", svg)
	}
}
