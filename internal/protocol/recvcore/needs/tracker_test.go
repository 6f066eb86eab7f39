package needs

import (
	"math/rand/v2"
	"slices"
	"testing"

	"downpour/internal/protocol/wire"
)

// A plainLedger is a Tracker with one entry for each number.
type plainLedger [24]struct {
	wanted, settled bool
	have, enough    int
}

func symbolsOf(number uint32) int { return 1 + int(number)%4 }

// needs returns one need for each number, where a Tracker joins the whole ones into ranges.
func (p *plainLedger) needs(limit uint32) (needs []wire.Need) {
	for n, e := range p[:limit] {
		need := wire.Need{First: uint32(n), End: uint32(n) + 1}
		if e.have > 0 {
			need.Symbols = e.enough - e.have
		}
		if e.wanted && e.have < e.enough {
			needs = append(needs, need)
		}
	}
	return needs
}

// change does the same random thing to both.
func (p *plainLedger) change(t *testing.T, l *Tracker, random *rand.Rand) {
	n := random.Uint32N(uint32(len(p)))
	end, e := min(n+random.Uint32N(8), uint32(len(p))), &p[n]
	switch op := random.IntN(20); {
	case op < 4:
		if op == 0 {
			l.Unwant(n, end)
		} else {
			l.Want(n, end)
		}
		for i := n; i < end; i++ {
			p[i].wanted = op != 0 && !p[i].settled
		}
	case op == 4:
		l.Settle(n)
		e.wanted, e.settled, e.have = false, true, 0
	case op == 5:
		have := random.IntN(6)
		tried := random.IntN(have + 1)
		if l.Recount(n, have, tried); !e.settled {
			e.have, e.enough = have, max(symbolsOf(n), tried+1)
		}
	default:
		if !e.settled {
			e.have++
		}
		if complete := l.Add(n); complete != (e.have >= e.enough) {
			t.Fatalf("Add(%d) = %v, with %+v", n, complete, *e)
		}
	}
}

func TestTrackerAgreesWithAPlainOne(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		l, plain := Tracker{Symbols: symbolsOf}, plainLedger{}
		for n := range plain {
			plain[n].enough = symbolsOf(uint32(n))
		}
		for range 100 {
			plain.change(t, &l, random)
			since, limit := random.Uint32N(uint32(len(plain))), random.Uint32N(uint32(len(plain)+1))
			want := plain.needs(limit)
			var got []wire.Need
			for _, need := range l.Needs(nil, limit, len(plain)) {
				for n := need.First; n < need.End; n++ {
					got = append(got, wire.Need{First: n, End: n + 1, Symbols: need.Symbols})
				}
			}
			if !slices.Equal(got, want) {
				t.Fatalf("seed %d: needs %v, want %v", seed, got, want)
			}
			i := slices.IndexFunc(want, func(n wire.Need) bool { return n.Symbols > 0 || n.First >= since })
			if oldest, ok := l.Oldest(since, limit); ok != (i >= 0) || ok && oldest.First != want[i].First {
				t.Fatalf("seed %d: the oldest since %d is %v, %v; the needs are %v", seed, since, oldest, ok, want)
			}
		}
	}
}

func TestTrackerOfUnknownLength(t *testing.T) {
	k := 0
	l := Tracker{Symbols: func(uint32) int { return k }}
	l.Want(0, 3)
	for l.Useful(1, 10) {
		if l.Add(1) {
			t.Fatal("a block of unknown length is complete")
		}
	}
	if got, want := l.Needs(nil, 3, 9), []wire.Need{{First: 0, End: 1}, {First: 2, End: 3}}; !slices.Equal(got, want) {
		t.Errorf("needs %v, want %v", got, want)
	}
	if k = 20; l.Have(1) != 10+surplus || l.Partial(func(_ uint32, have, _ int) int64 { return int64(have) }) != 10+surplus || l.Needs(nil, 3, 2)[1].Symbols != k-l.Have(1) {
		t.Errorf("with %d symbols of %d, the needs are %v", l.Have(1), k, l.Needs(nil, 3, 9))
	}
}

func TestTrackerCountsWhatTheSenderCannotKnow(t *testing.T) {
	l := Tracker{Symbols: symbolsOf}
	for _, step := range []struct {
		name string
		do   func()
		news bool
	}{
		{"a new want", func() { l.Want(0, 4) }, true},
		{"the same want", func() { l.Want(1, 3) }, false},
		{"a symbol", func() { l.Add(0) }, false},
		{"a decode that fails", func() { l.Recount(0, 1, 1) }, true},
		{"a block that settles", func() { l.Settle(0) }, false},
		{"a want of that block", func() { l.Want(0, 1) }, false},
		{"a change of symbol size", l.Clear, true},
	} {
		before := l.Revision()
		if step.do(); (l.Revision() != before) != step.news {
			t.Errorf("%s: news is %v", step.name, !step.news)
		}
	}
}
