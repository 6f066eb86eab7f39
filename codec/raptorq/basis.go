package raptorq

import "math/bits"

// A basis is a set of independent rows of bits in echelon form: each row has a
// different lowest set bit, its lead.
type basis struct {
	columns int
	words   int      // in a row
	rows    []uint64 // by lead, without the lead bit
	leads   []uint64 // the set of leads
	size    int

	next, added []uint64
}

func (b *basis) reset(columns int) {
	b.columns, b.words, b.size = columns, ceilDiv(columns, 64), 0
	b.rows = resize(b.rows, columns*b.words)
	b.leads = zeroed(b.leads, b.words)
	b.next, b.added = resize(b.next, b.words), resize(b.added, b.words)
}

func (b *basis) rank() int { return b.size }

// candidate returns a row for the caller to fill in before insert.
func (b *basis) candidate() []uint64 { return b.next }

// rest returns the other bits of the row with the given lead, if there is one.
func (b *basis) rest(lead int) (row []uint64, ok bool) {
	return b.rows[lead*b.words:][:b.words], b.leads[lead/64]>>(lead%64)&1 != 0
}

// insert adds rows of the basis to the candidate until it has a new lead, and keeps
// the result. It returns that lead and those of the added rows, or false if the
// candidate came to zero.
func (b *basis) insert() (lead int, added []uint64, ok bool) {
	next := b.next
	clear(b.added)
	for i := range next {
		var used uint64
		for word, leads := next[i], b.leads[i]; word != 0; {
			bit := word & -word
			lead = 64*i + bits.TrailingZeros64(word)
			row := b.rows[lead*len(next):][:len(next)]
			if leads&bit == 0 {
				next[i], b.added[i] = word^bit, used
				copy(row, next)
				b.leads[i] |= bit
				b.size++
				return lead, b.added, true
			}
			used |= bit
			word ^= bit ^ row[i]
			for j := i + 1; j < len(next); j++ {
				next[j] ^= row[j]
			}
		}
		next[i], b.added[i] = 0, used
	}
	return 0, nil, false
}

// free returns the set of columns that lead no row. It overwrites the candidate.
func (b *basis) free() []uint64 {
	for i, leads := range b.leads {
		b.next[i] = ^leads
	}
	b.next[b.words-1] &= ^uint64(0) >> (64*b.words - b.columns)
	return b.next
}
