package spans

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// universe is how many numbers the naive set holds. Its last is never a member.
const universe = 41

// check compares every query on s with the same on members, which start at base.
func check(t *testing.T, s Set, members []bool, base uint32) {
	t.Helper()
	for i, span := range s {
		if span.First >= span.End || i > 0 && s[i-1].End >= span.First {
			t.Fatalf("%v has an empty span, or two that touch", s)
		}
	}
	for i, member := range members {
		n := base + uint32(i)
		if s.Has(n) != member {
			t.Fatalf("%v: Has(%d) = %v", s, n, !member)
		}
		var want Span
		ahead := slices.Index(members[i:], true)
		if ahead >= 0 {
			want = Span{n + uint32(ahead), n + uint32(ahead+slices.Index(members[i+ahead:], false))}
		}
		if got, ok := s.From(n); got != want || ok != (ahead >= 0) {
			t.Fatalf("%v: From(%d) = %v, %v; want %v", s, n, got, ok, want)
		}
		if got, ok := s.Next(n); got != want.First || ok != (ahead >= 0) {
			t.Fatalf("%v: Next(%d) = %d, %v; want %d", s, n, got, ok, want.First)
		}
		for end := range members {
			if want := end <= i || !slices.Contains(members[i:end], false); s.Covers(n, base+uint32(end)) != want {
				t.Fatalf("%v: Covers(%d, %d) = %v", s, n, base+uint32(end), !want)
			}
		}
	}
	if want := len(slices.DeleteFunc(slices.Clone(members), func(member bool) bool { return !member })); int(s.Count()) != want {
		t.Fatalf("%v: Count() = %d, want %d", s, s.Count(), want)
	}
	var prefix uint32
	if base == 0 {
		prefix = uint32(slices.Index(members, false))
	}
	if s.Prefix() != prefix {
		t.Fatalf("%v: Prefix() = %d, want %d", s, s.Prefix(), prefix)
	}
}

func TestSetMatchesAListOfFlags(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, base := range []uint32{0, math.MaxUint32 - universe + 1} {
		var s Set
		members := make([]bool, universe)
		check(t, s, members, base)
		for range 2000 {
			first := random.IntN(universe)
			end := max(0, min(first-2+random.IntN(4<<random.IntN(4)), universe-1)) // some are empty or backward
			add := random.IntN(2) == 0
			if add {
				s.Add(base+uint32(first), base+uint32(end))
			} else {
				s.Remove(base+uint32(first), base+uint32(end))
			}
			for i := first; i < end; i++ {
				members[i] = add
			}
			check(t, s, members, base)
		}
	}
}

func TestAllYieldsTheMembersInOrderAndStopsWhenAsked(t *testing.T) {
	s := Set{{1, 3}, {7, 8}, {math.MaxUint32 - 2, math.MaxUint32}}
	want := []uint32{1, 2, 7, math.MaxUint32 - 2, math.MaxUint32 - 1}
	for length := 1; length <= len(want)+1; length++ {
		var got []uint32
		for n := range s.All() {
			if got = append(got, n); len(got) == length {
				break
			}
		}
		if !slices.Equal(got, want[:min(length, len(want))]) {
			t.Errorf("the first %d members are %v", length, got)
		}
	}
	if got := slices.Collect(Set{}.All()); got != nil {
		t.Errorf("the empty set yields %v", got)
	}
}
