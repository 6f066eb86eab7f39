package carousel

import (
	"slices"

	"downpour/codec/redundancy"
)

const (
	// indexFraction is the priority that the index gets if the budget allows it.
	indexFraction = 0.25
	// Extra symbols that protect the index better than any file may cost passIndexShare of
	// the blocks' symbols, or minIndexBudget symbols if that is more. A loop allows only
	// loopIndexShare, because there every extra symbol delays the receiver.
	passIndexShare = 1.0 / 16
	minIndexBudget = 256
	loopIndexShare = 1.0 / 256
	// listingShare is the share of all symbols that may go to repeating the listing for late
	// receivers.
	listingShare = 1.0 / 256
)

// addPassIndex adds the index's flow to a pass that lasts at least the given number of
// slots.
func (p *planner) addPassIndex(required *passPolicy, slots float64) {
	if len(p.pages) == 0 {
		return
	}
	counts := func(policy *passPolicy, fraction float64) func(Object) int64 {
		p.fitPolicy(policy, p.pages, fraction, slots)
		w := policy.window(&flow{objects: p.pages, groups: 1}, 0)
		return func(page Object) int64 { return policy.symbols(page, w) }
	}
	wanted := newPassPolicy(p.config.Loss, bestEffort/float64(len(p.pages)), indexFraction)
	budget := max(passIndexShare*float64(symbolsIn(p.plan.flows)), minIndexBudget)
	if p.config.Batch {
		budget = 0
	}
	p.addIndex(counts(required, p.topPriority), counts(wanted, indexFraction), budget, p.config.Loss)
}

// addIndex adds the index's flow. Each page gets the symbols that it requires, and as
// many more of those that it wants as the budget allows.
func (p *planner) addIndex(required, wanted func(Object) int64, budget, loss float64) {
	counts := slices.Clone(p.pages)
	for i, page := range p.pages {
		counts[i].Symbols = int32(required(page))
	}
	raise(counts, p.pages, wanted, budget)

	// Until a late receiver has the listing, it can keep only the symbols that fit in its
	// memory. So the listing should be repeated before that memory fills.
	if repeats := int64(len(p.config.Blocks) / max(p.config.Resident/2, 1)); len(p.config.Blocks) > p.config.Resident {
		need := needs(loss, bestEffort)
		often := func(page Object) int64 { return min(repeats*need.of(page), redundancy.MaxSymbols) }
		raise(counts, p.config.Pages, often, listingShare*float64(symbolsIn(p.plan.flows)))
	}
	p.plan.flows = append(p.plan.flows, &flow{
		kind: Page, objects: counts, groups: 1, widest: 1,
		policy: fixedPolicy{}, symbols: sum(counts), loop: p.config.Loop,
	})
}

// raise increases each of counts toward what its page wants, adding at most budget
// symbols in all. If the budget is too small, every page gets the same share of what it
// is missing.
func raise(counts, pages []Object, wanted func(Object) int64, budget float64) {
	missing := func(i int) float64 { return float64(max(wanted(pages[i])-int64(counts[i].Symbols), 0)) }
	total := 0.0
	for i := range pages {
		total += missing(i)
	}
	part := 1.0
	if total > budget {
		part = budget / total
	}
	for i := range pages {
		counts[i].Symbols += int32(part * missing(i))
	}
}
