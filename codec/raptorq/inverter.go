package raptorq

import (
	"slices"

	"downpour/internal/base/gf256"
)

// An inverter solves a small dense system by Gauss-Jordan elimination, with the identity
// matrix beside it to record the factors. It keeps its memory from one system to the next.
type inverter struct {
	unknowns int
	table    gf256.Table
	memory   []byte
	order    []uint16 // order[i] is the row that solves unknown i
}

// reset starts a system of zeros, with at least as many rows as unknowns.
func (v *inverter) reset(rows, unknowns int) {
	width := gf256.RoundUp(unknowns + rows)
	v.memory = gf256.Aligned(v.memory, rows*width)
	clear(v.memory)
	v.unknowns, v.table, v.order = unknowns, gf256.NewTable(v.memory, width), resize(v.order, rows)
	for r := range rows {
		v.order[r] = uint16(r)
		v.table.Row(r)[unknowns+r] = 1
	}
}

// row returns the coefficients of an equation, for the caller to fill in.
func (v *inverter) row(r int) []byte { return v.table.Row(r)[:v.unknowns] }

// appendInverse appends, for each unknown, the factors of the equations that sum to it.
// It reports whether the equations determine every unknown.
func (v *inverter) appendInverse(factors []byte) ([]byte, bool) {
	t, order := &v.table, v.order
	for i := range v.unknowns {
		found := slices.IndexFunc(order[i:], func(r uint16) bool { return t.Row(int(r))[i] != 0 })
		if found < 0 {
			return factors, false
		}
		order[i], order[i+found] = order[i+found], order[i]
		pivot, pick := int(order[i]), order[i:i+1]
		// To scale a row by x, add x+1 times itself.
		t.Dot(pivot, pick, []byte{gf256.Inv(t.Row(pivot)[i]) ^ 1})
		for r := range order {
			if r != pivot {
				t.Dot(r, pick, []byte{t.Row(r)[i]})
			}
		}
	}
	for _, r := range order[:v.unknowns] {
		factors = append(factors, t.Row(int(r))[v.unknowns:][:len(order)]...)
	}
	return factors, true
}
