package sendcore

import (
	"math/rand/v2"
	"testing"
	"time"
)

// checkBacklog checks that a backlog's indexes agree with its transmissions.
func checkBacklog(t *testing.T, b *backlog) {
	t.Helper()
	var open, pending, wantPending uint32
	for _, span := range b.open {
		open += span.End - span.First
	}
	for _, span := range b.pending {
		pending += span.End - span.First
	}
	for n, tx := range b.transmissions {
		if tx.pending > 0 {
			wantPending++
		}
		if tx.number != n || tx.pending < 0 || tx.source > tx.pending || !b.open.Has(n) || b.pending.Has(n) != (tx.pending > 0) {
			t.Fatalf("transmission %d is %+v; open are %v and pending %v", n, *tx, b.open, b.pending)
		}
	}
	if int(open) != len(b.transmissions) || pending != wantPending {
		t.Fatalf("%d transmissions, but open are %v and pending %v", len(b.transmissions), b.open, b.pending)
	}
}

func TestBacklogKeepsCount(t *testing.T) {
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 0))
		var b backlog
		var carried []*transmission // by sequence number
		for now := range time.Duration(200) {
			n := random.Uint32N(6)
			switch tx := b.transmission(n); random.IntN(10) {
			case 0:
				b.drop(n, n+random.Uint32N(3))
			case 1:
				if b.expire(now - 20); tx.pending > 0 && b.transmissions[n] != tx {
					t.Fatal("a transmission expired with symbols pending")
				}
			case 2, 3, 4:
				before, need := tx.pending, random.IntN(10)
				if b.raise(tx, need); tx.pending != max(before, need) {
					t.Fatalf("needs of %d and %d made a transmission of %d", before, need, tx.pending)
				}
			default:
				count := random.IntN(tx.pending + 1)
				if count > 0 {
					b.markSent(tx, now, Burst{Seq: uint64(len(carried)), Count: count})
				}
				for range count {
					carried = append(carried, tx)
				}
			}
			checkBacklog(t, &b)
			seen, inFlight := random.IntN(len(carried)+1), map[*transmission]int{}
			for _, tx := range carried[min(seen+1, len(carried)):] {
				inFlight[tx]++
			}
			for _, tx := range b.transmissions {
				if got := tx.inFlight(uint64(seen)); got != inFlight[tx] {
					t.Fatalf("seed %d: %d in flight after packet %d, want %d", seed, got, seen, inFlight[tx])
				}
			}
		}
	}
}

func TestOldestLossIsMostUrgent(t *testing.T) {
	var b backlog
	b.needed.Add(0, 20)
	if _, ok := b.urgent(); ok {
		t.Error("what waits for the cursor is urgent")
	}
	b.lost.Add(7, 9)
	for _, step := range [][2]uint32{{12, 7}, {3, 3}} {
		b.raise(b.transmission(step[0]), 1)
		if got, _ := b.urgent(); got != step[1] {
			t.Errorf("with a transmission for %d, %d is the most urgent, want %d", step[0], got, step[1])
		}
	}
}
