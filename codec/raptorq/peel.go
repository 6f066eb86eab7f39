package raptorq

// A peeler orders most of a sparse matrix into a triangle (section 5.4.2.2).
//
// A row with one unknown column solves that column, which may leave other rows with
// one. When no such row is left, a column is inactivated: set aside for the dense
// solve, and treated as known. The PI columns are inactive from the start.
type peeler struct {
	pivots   []pivot  // the triangle, in order
	inactive []uint16 // columns

	m       *matrix
	unknown []unknowns // by row
	open    []bool     // by LT column: neither solved nor inactive
	starts  []int32    // by LT column: where its rows start in users
	users   []int32
	singles []int32 // rows that fell to one unknown
	pairs   []int32 // rows that fell to two, and are not yet in groups
	groups  groups
}

// A pivot is a row and the column that it solves.
type pivot struct {
	row int32
	col uint16
}

// unknowns describes a row's open columns: their count in the low half, and their
// sum in the high half, which names the last one without a search.
type unknowns uint32

func oneUnknown(col uint16) unknowns { return unknowns(col)<<16 | 1 }
func (u unknowns) count() uint16     { return uint16(u) }
func (u unknowns) sum() uint16       { return uint16(u >> 16) }

func (p *peeler) peel(m *matrix, c *params) {
	p.reset(m, c)
	for closed := 0; closed < c.w; closed++ {
		var col uint16
		if r, ok := p.nextSingle(); ok {
			col = p.unknown[r].sum()
			p.pivots = append(p.pivots, pivot{r, col})
		} else {
			col = p.chooseInactive()
			p.inactive = append(p.inactive, col)
		}
		p.close(col)
	}
	for col := c.w; col < c.l; col++ {
		p.inactive = append(p.inactive, uint16(col))
	}
}

func (p *peeler) reset(m *matrix, c *params) {
	p.m = m
	p.pivots, p.inactive = p.pivots[:0], p.inactive[:0]
	// A row joins each list at most once, and close writes one past the end.
	p.singles, p.pairs = resize(p.singles, len(m.rows)+1)[:0], resize(p.pairs, len(m.rows)+1)[:0]
	p.groups.reset(c.w)
	p.open = resize(p.open, c.w)
	for col := range p.open {
		p.open[col] = true
	}
	p.indexColumns()
	for r, row := range m.rows {
		switch row.lt {
		case 1:
			p.singles = append(p.singles, int32(r))
		case 2:
			p.pairs = append(p.pairs, int32(r))
		}
	}
}

// indexColumns lists the rows that use each LT column, by a counting sort, and
// counts each row's unknowns.
func (p *peeler) indexColumns() {
	m, starts := p.m, zeroed(p.starts, len(p.open)+1)
	for _, row := range m.rows {
		for _, col := range m.ltColumns(row) {
			starts[col]++
		}
	}
	total := int32(0)
	for col, n := range starts {
		total += n
		starts[col] = total
	}
	users, unknown := resize(p.users, int(total)), resize(p.unknown, len(m.rows))
	for r, row := range m.rows {
		var u unknowns
		for _, col := range m.ltColumns(row) {
			starts[col]--
			users[starts[col]] = int32(r)
			u += oneUnknown(col)
		}
		unknown[r] = u
	}
	p.starts, p.users, p.unknown = starts, users, unknown
}

func (p *peeler) nextSingle() (r int32, ok bool) {
	for n := len(p.singles) - 1; n >= 0; n-- {
		if r = p.singles[n]; p.unknown[r].count() == 1 {
			p.singles = p.singles[:n]
			return r, true
		}
	}
	p.singles = p.singles[:0]
	return 0, false
}

// close takes a column out of its rows' unknowns. Which rows fall to one or two is
// unpredictable, so each is written to both lists, and kept or not without a branch.
func (p *peeler) close(col uint16) {
	p.open[col] = false
	singles, nSingles := p.singles[:cap(p.singles)], len(p.singles)
	pairs, nPairs := p.pairs[:cap(p.pairs)], len(p.pairs)
	unknown, gone := p.unknown, oneUnknown(col)
	for _, r := range p.users[p.starts[col]:p.starts[col+1]] {
		u := unknown[r] - gone
		unknown[r] = u
		singles[nSingles], pairs[nPairs] = r, r
		nSingles += oneIf(u.count() == 1)
		nPairs += oneIf(u.count() == 2)
	}
	p.singles, p.pairs = p.singles[:nSingles], p.pairs[:nPairs]
}

// oneIf compiles to a flag move, not a branch.
func oneIf(b bool) int {
	if b {
		return 1
	}
	return 0
}

// chooseInactive returns the open column that should unlock the most: one of the
// largest group, or else one from a row with the fewest unknowns.
func (p *peeler) chooseInactive() uint16 {
	for _, r := range p.pairs {
		if u := p.unknown[r]; u.count() == 2 {
			col := p.firstOpen(r)
			p.groups.join(col, u.sum()-col)
		}
	}
	p.pairs = p.pairs[:0]
	if col, ok := p.groups.largest(p.open); ok {
		return col
	}
	// Some row has unknowns, since every LT column is in an LDPC row.
	best, fewest := 0, ^uint16(0)
	for r, u := range p.unknown {
		if n := u.count(); n > 0 && n < fewest {
			best, fewest = r, n
		}
	}
	return p.firstOpen(int32(best))
}

func (p *peeler) firstOpen(r int32) uint16 {
	cols := p.m.ltColumns(p.m.rows[r])
	for !p.open[cols[0]] {
		cols = cols[1:]
	}
	return cols[0]
}
