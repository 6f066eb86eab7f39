package disk

import (
	"fmt"
	"strings"
	"testing"
)

func TestRunsAreCutAtTheFilesUnits(t *testing.T) {
	for _, test := range []struct {
		offset  int64
		length  int
		nonzero []int
		want    string
	}{
		{0, 0, nil, ""},
		{0, 5, nil, "hole 0+5"},
		{0, 3 * holeUnit, []int{4095, 4096, 12287}, "data 0+12288"},
		{0, 3*holeUnit + 1, []int{4096}, "hole 0+4096 data 4096+4096 hole 8192+4097"},
		{4000, 2 * holeUnit, []int{95, 8191}, "data 4000+96 hole 4096+4096 data 8192+4000"},
		{1<<32 + 1, holeUnit, []int{0}, "data 4294967297+4095 hole 4294971392+1"},
	} {
		p := make([]byte, test.length)
		for _, at := range test.nonzero {
			p[at] = 1
		}
		var got []string
		for r := range runs(p, test.offset) {
			got = append(got, fmt.Sprintf("%s %d+%d", map[bool]string{true: "hole", false: "data"}[r.isHole], r.offset, len(r.bytes)))
		}
		if strings.Join(got, " ") != test.want {
			t.Errorf("got %q, want %q", got, test.want)
		}
	}
}
