package awake

import (
	"testing"
	"time"
)

func TestOnlyALongDelayCountsAsFrozen(t *testing.T) {
	const s = time.Second
	var c Clock
	for _, step := range []struct {
		name               string
		host, want, expect time.Duration
	}{
		{"nothing was expected yet", 100 * s, 100 * s, 101 * s},
		{"early", 100*s + s/2, 100*s + s/2, 0},
		{"busy", 101*s + Tolerance, 101*s + Tolerance, 0},
		{"still busy, and running", 101*s + 2*Tolerance, 101*s + 2*Tolerance, 102 * s},
		{"frozen", 162 * s, 102 * s, 0},
		{"a freeze counts once", 162*s + 1, 102*s + 1, 163 * s},
		{"freezes add up", 173 * s, 103 * s, 0},
	} {
		if got := c.Read(step.host); got != step.want || c.Frozen() != step.host-got {
			t.Errorf("%s: the clock shows %v and is %v behind, want it to show %v", step.name, got, c.Frozen(), step.want)
		}
		if step.expect != 0 {
			c.Expect(step.expect)
		}
	}
}
