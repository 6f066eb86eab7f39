// Package spans keeps sets of block or page numbers as ranges. A set's memory then depends on how
// scattered it is, and not on how large a range a packet names.
package spans

import (
	"iter"
	"slices"
	"sort"
)

// A Span is the numbers from First up to, but without, End.
type Span struct{ First, End uint32 }

// A Set is sorted spans that neither touch nor overlap. The zero value is empty.
type Set []Span

// after returns the position of the first span that ends after n.
func (s Set) after(n uint32) int {
	return sort.Search(len(s), func(i int) bool { return s[i].End > n })
}

// Has reports whether n is in the set.
func (s Set) Has(n uint32) bool {
	i := s.after(n)
	return i < len(s) && s[i].First <= n
}

// Covers reports whether all of [first, end) is in the set.
func (s Set) Covers(first, end uint32) bool {
	i := s.after(first)
	return first >= end || i < len(s) && s[i].First <= first && end <= s[i].End
}

// From returns the first span that has a member at or after n, cut to start no earlier than n.
func (s Set) From(n uint32) (Span, bool) {
	if i := s.after(n); i < len(s) {
		return Span{max(n, s[i].First), s[i].End}, true
	}
	return Span{}, false
}

// Next returns the lowest member that is at least n.
func (s Set) Next(n uint32) (member uint32, ok bool) {
	span, ok := s.From(n)
	return span.First, ok
}

// Count returns the number of members.
func (s Set) Count() (n uint32) {
	for _, span := range s {
		n += span.End - span.First
	}
	return n
}

// All yields the members in order.
func (s Set) All() iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		for _, span := range s {
			for n := span.First; n < span.End; n++ {
				if !yield(n) {
					return
				}
			}
		}
	}
}

// Prefix returns the lowest number that is not a member.
func (s Set) Prefix() uint32 {
	if len(s) == 0 || s[0].First > 0 {
		return 0
	}
	return s[0].End
}

// Add puts [first, end) in the set.
func (s *Set) Add(first, end uint32) {
	if first >= end {
		return
	}
	set := *s
	i := sort.Search(len(set), func(i int) bool { return set[i].End >= first })
	j := i
	for ; j < len(set) && set[j].First <= end; j++ {
		first, end = min(first, set[j].First), max(end, set[j].End)
	}
	*s = slices.Replace(set, i, j, Span{first, end})
}

// Remove takes [first, end) out of the set.
func (s *Set) Remove(first, end uint32) {
	set := *s
	i := set.after(first)
	j := i
	for j < len(set) && set[j].First < end {
		j++
	}
	if first >= end || i == j {
		return
	}
	kept := make([]Span, 0, 2)
	if set[i].First < first {
		kept = append(kept, Span{set[i].First, first})
	}
	if set[j-1].End > end {
		kept = append(kept, Span{end, set[j-1].End})
	}
	*s = slices.Replace(set, i, j, kept...)
}
