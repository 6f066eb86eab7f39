package sendcore

import (
	"math/rand/v2"
	"testing"
	"time"
)

// checkBacklog checks that a backlog's indexes agree with its debts.
func checkBacklog(t *testing.T, b *backlog) {
	t.Helper()
	var open, owing, wantOwing uint32
	for _, span := range b.open {
		open += span.End - span.First
	}
	for _, span := range b.owing {
		owing += span.End - span.First
	}
	for n, d := range b.debts {
		if d.owed > 0 {
			wantOwing++
		}
		if d.number != n || d.owed < 0 || d.source > d.owed || !b.open.Has(n) || b.owing.Has(n) != (d.owed > 0) {
			t.Fatalf("debt %d is %+v; open are %v and owing %v", n, *d, b.open, b.owing)
		}
	}
	if int(open) != len(b.debts) || owing != wantOwing {
		t.Fatalf("%d debts, but open are %v and owing %v", len(b.debts), b.open, b.owing)
	}
}

func TestBacklogKeepsCount(t *testing.T) {
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 0))
		var b backlog
		var carried []*debt // by sequence number
		for now := range time.Duration(200) {
			n := random.Uint32N(6)
			switch d := b.debt(n); random.IntN(10) {
			case 0:
				b.drop(n, n+random.Uint32N(3))
			case 1:
				if b.expire(now - 20); d.owed > 0 && b.debts[n] != d {
					t.Fatal("a debt expired unpaid")
				}
			case 2, 3, 4:
				before, need := d.owed, random.IntN(10)
				if b.owe(d, need); d.owed != max(before, need) {
					t.Fatalf("needs of %d and %d made a debt of %d", before, need, d.owed)
				}
			default:
				count := random.IntN(d.owed + 1)
				if count > 0 {
					b.paid(d, now, Burst{Seq: uint64(len(carried)), Count: count})
				}
				for range count {
					carried = append(carried, d)
				}
			}
			checkBacklog(t, &b)
			seen, inFlight := random.IntN(len(carried)+1), map[*debt]int{}
			for _, d := range carried[min(seen+1, len(carried)):] {
				inFlight[d]++
			}
			for _, d := range b.debts {
				if got := d.inFlight(uint64(seen)); got != inFlight[d] {
					t.Fatalf("seed %d: %d in flight after packet %d, want %d", seed, got, seen, inFlight[d])
				}
			}
		}
	}
}

func TestOldestLossIsMostUrgent(t *testing.T) {
	var b backlog
	b.rest.Add(0, 20)
	if _, ok := b.urgent(); ok {
		t.Error("what waits for the sweep is urgent")
	}
	b.lost.Add(7, 9)
	for _, step := range [][2]uint32{{12, 7}, {3, 3}} {
		b.owe(b.debt(step[0]), 1)
		if got, _ := b.urgent(); got != step[1] {
			t.Errorf("with a debt for %d, %d is the most urgent, want %d", step[0], got, step[1])
		}
	}
}
