package udp

import (
	"net"
	"slices"
	"testing"
	"time"
)

func TestAudienceChoosesFewInterfacesThatReachEveryone(t *testing.T) {
	type report struct {
		receiver uint64
		ifindex  int
		second   int
	}
	const a, b, c, elsewhere = 1, 2, 3, 9
	all := links{{index: a}, {index: b}, {index: c}}
	for i := range all {
		all[i].flags = net.FlagUp | net.FlagRunning
	}
	often := func(r report) []report { return slices.Repeat([]report{r}, maxMissedReports) }
	for name, test := range map[string]struct {
		reports []report
		want    []int
	}{
		"nobody has reported":       {nil, []int{a, b, c}},
		"two cards, one LAN":        {[]report{{1, b, 0}, {1, a, 0}, {2, a, 0}, {2, b, 0}}, []int{b}},
		"two LANs":                  {[]report{{1, a, 0}, {2, b, 0}}, []int{a, b}},
		"one receiver on both":      {[]report{{1, a, 0}, {2, b, 0}, {3, a, 0}, {3, b, 0}}, []int{a, b}},
		"late on another LAN":       {[]report{{1, a, 0}, {1, b, 0}, {2, c, 9}}, []int{a, c}},
		"late on the spare card":    {[]report{{1, a, 0}, {1, b, 0}, {2, b, 9}}, []int{b}},
		"then on the first card":    {[]report{{1, a, 0}, {1, b, 0}, {2, b, 9}, {2, a, 9}}, []int{a}},
		"one cannot be placed":      {[]report{{1, a, 0}, {2, elsewhere, 0}}, []int{a, b, c}},
		"the card in use is broken": {append([]report{{1, a, 0}}, often(report{1, b, 9})...), []int{b}},
		"a burst of reports":        {append([]report{{1, a, 0}}, often(report{1, b, 1})...), []int{a}},
		"a rare report":             {[]report{{1, a, 0}, {1, b, 99}}, []int{a}},
	} {
		var heard audience
		bulk, _ := heard.choose(all, 0)
		for _, r := range test.reports {
			if heard.note(r.receiver, r.ifindex, time.Unix(int64(r.second), 0)) {
				bulk, _ = heard.choose(all, 0)
			}
		}
		if !slices.EqualFunc(bulk, test.want, func(l link, index int) bool { return l.index == index }) {
			t.Errorf("%s: chose %+v, want %v", name, bulk, test.want)
		}
	}
}
