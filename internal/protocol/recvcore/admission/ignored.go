package admission

import "time"

const (
	maxIgnored = 4096
	// ignoreFor is how long a run that is over stays ignored after it was last heard,
	// and how long after a failure a subscriber tries a run again.
	ignoreFor = 30 * time.Second
)

// Ignored is the runs that were dealt with. The zero value has none.
type Ignored struct{ runs map[uint64]ignoredRun }

type ignoredRun struct {
	until   time.Duration
	forGood bool
}

// Add ignores a run for a while or, with forGood, for as long as it goes on.
func (g *Ignored) Add(now time.Duration, run uint64, forGood bool) {
	if g.runs == nil {
		g.runs = map[uint64]ignoredRun{}
	}
	if _, known := g.runs[run]; !known && len(g.runs) >= maxIgnored {
		delete(g.runs, g.oldest())
	}
	g.runs[run] = ignoredRun{now + ignoreFor, forGood}
}

func (g *Ignored) oldest() (oldest uint64) {
	until := time.Duration(-1)
	for run, r := range g.runs {
		if until < 0 || r.until < until || r.until == until && run < oldest {
			oldest, until = run, r.until
		}
	}
	return oldest
}

// Heard notes an announcement of a run, and reports whether that run is ignored.
func (g *Ignored) Heard(now time.Duration, run uint64) bool {
	r, known := g.runs[run]
	switch {
	case !known:
		return false
	case now > r.until:
		delete(g.runs, run)
		return false
	case r.forGood:
		g.Add(now, run, true)
	}
	return true
}
