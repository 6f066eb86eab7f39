package carousel

import (
	"slices"

	"downpour/codec/redundancy"
)

const (
	// indexFraction is the priority that the index has if it is cheap enough.
	indexFraction = 0.25
	// Protecting the index better than any file may cost passIndexShare of the
	// blocks' symbols, or minIndexBudget symbols if that is more. In a loop,
	// where all of it delays the receiver, it may cost loopIndexShare.
	passIndexShare = 1.0 / 16
	minIndexBudget = 256
	loopIndexShare = 1.0 / 256
	// listingShare is what repeating the listing for late receivers may cost.
	listingShare = 1.0 / 256
)

// addPassIndex adds the index's lane to a pass of at least so many slots.
func (p *planner) addPassIndex(due *passPolicy, slots float64) {
	if len(p.pages) == 0 {
		return
	}
	counts := func(policy *passPolicy, fraction float64) func(Object) int64 {
		p.spread(policy, p.pages, fraction, slots)
		w := policy.window(&lane{objects: p.pages, groups: 1}, 0)
		return func(page Object) int64 { return policy.symbols(page, w) }
	}
	wanted := newPassPolicy(p.Loss, bestEffort/float64(len(p.pages)), indexFraction)
	budget := max(passIndexShare*float64(symbolsIn(p.lanes)), minIndexBudget)
	if p.Batch {
		budget = 0
	}
	p.addIndex(counts(due, p.best), counts(wanted, indexFraction), budget, p.Loss)
}

// addIndex adds the index's lane. Each page gets its due, and as much of what is
// wanted as the budget allows.
func (p *planner) addIndex(due, wanted func(Object) int64, budget, loss float64) {
	counts := slices.Clone(p.pages)
	for i, page := range p.pages {
		counts[i].Symbols = int32(due(page))
	}
	raise(counts, p.pages, wanted, budget)

	// A receiver that joins late can keep no more symbols than fit in memory
	// until it has the listing, so it should come round that often.
	if rounds := int64(len(p.Blocks) / max(p.Resident/2, 1)); len(p.Blocks) > p.Resident {
		need := needs(loss, bestEffort)
		often := func(page Object) int64 { return min(rounds*need.of(page), redundancy.MaxSymbols) }
		raise(counts, p.Pages, often, listingShare*float64(symbolsIn(p.lanes)))
	}
	p.lanes = append(p.lanes, &lane{
		kind: Page, objects: counts, groups: 1, widest: 1,
		policy: fixedPolicy{}, symbols: sum(counts), loop: p.Loop,
	})
}

// raise moves each of counts toward what its page wants, all by the same part
// of the way, and adds no more than budget symbols.
func raise(counts, pages []Object, wanted func(Object) int64, budget float64) {
	lack := func(i int) float64 { return float64(max(wanted(pages[i])-int64(counts[i].Symbols), 0)) }
	total := 0.0
	for i := range pages {
		total += lack(i)
	}
	part := 1.0
	if total > budget {
		part = budget / total
	}
	for i := range pages {
		counts[i].Symbols += int32(part * lack(i))
	}
}
