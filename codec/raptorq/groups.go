package raptorq

// groups tracks the sets of columns that rows with two unknowns tie together.
// Once one column of a group is known, peeling solves all of them. So a group never
// splits, and a union-find structure can follow it.
type groups struct {
	nodes []groupNode // by column

	// Each join leaves a record in the list for the new group's size. Those of
	// groups that have since grown or closed are skipped when they come up.
	records []groupRecord // number 0 ends a list
	heads   []uint16      // by size
	top     int           // the lists above this size are empty
}

type groupNode struct{ parent, size uint16 }

type groupRecord struct{ col, next uint16 }

func (g *groups) reset(columns int) {
	g.nodes = resize(g.nodes, columns)
	for col := range g.nodes {
		g.nodes[col] = groupNode{uint16(col), 1}
	}
	g.records = resize(g.records, columns)[:1]
	g.heads = zeroed(g.heads, columns+1)
	g.top = 0
}

func (g *groups) root(col uint16) uint16 {
	for g.nodes[col].parent != col {
		col = g.nodes[col].parent
	}
	return col
}

func (g *groups) join(a, b uint16) {
	a, b = g.root(a), g.root(b)
	if a == b {
		return
	}
	if g.nodes[a].size < g.nodes[b].size {
		a, b = b, a
	}
	size := g.nodes[a].size + g.nodes[b].size
	g.nodes[a].size, g.nodes[b].parent = size, a
	g.records = append(g.records, groupRecord{a, g.heads[size]})
	g.heads[size] = uint16(len(g.records) - 1)
	g.top = max(g.top, int(size))
}

// largest returns a column of the largest open group, which the caller must close.
func (g *groups) largest(open []bool) (col uint16, ok bool) {
	for ; g.top > 0; g.top-- {
		for head := &g.heads[g.top]; *head != 0; {
			record := g.records[*head]
			*head = record.next
			if open[record.col] {
				return record.col, true
			}
		}
	}
	return 0, false
}
