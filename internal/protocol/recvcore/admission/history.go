package admission

import (
	"errors"
	"math"
	"slices"
	"strconv"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// keptRuns is how many of the one-way runs that were applied under a name are remembered.
const keptRuns = 8

// The reasons why the history refuses a run.
var (
	ErrRollback = errors.New("it is older than content that was already applied: a replay, or a sender whose clock is behind")
	ErrApplied  = errors.New("it has been applied already")
)

// A Version is one record of the history. The zero value is no record.
type Version struct {
	ID, Digest index.Digest
	// Start is when its run began.
	Start int64
}

// An Update sets the record of some keys.
type Update struct {
	Keys    []string
	Version Version
}

// The history maps keys to versions, for each signer. Each top-level name is a key,
// and has the newest transfer that was let at it, with no digest while that is
// unfinished. A transfer's first name also has the keys below, which no top-level name
// can equal since they hold a slash.

// begunKey has the transfer that began last, with the digest that its sender announced.
func begunKey(name string) string { return name + "/begun" }

// finishedKey has the transfer that finished last, while a newer one is unfinished.
func finishedKey(name string) string { return name + "/finished" }

// runKey has one of the last one-way runs that were applied whole.
func runKey(name string, slot int) string { return name + "/run/" + strconv.Itoa(slot) }

// deviceKey stands beside a transfer's own name if the output is a device, which all names share.
const deviceKey = "/device"

// HistoryNames returns the names under which the history knows a transfer with these top-level names.
func (p *Policy) HistoryNames(names []string) []string {
	if p.Device {
		return append(slices.Clone(names), deviceKey)
	}
	return names
}

// Keys returns the keys to read for a transfer with these top-level names, the first name first.
func Keys(names []string) []string {
	keys := []string{begunKey(names[0]), finishedKey(names[0])}
	for slot := range keptRuns {
		keys = append(keys, runKey(names[0], slot))
	}
	return append(keys, names...)
}

// A History is the records of one transfer's names, as they were before it wrote
// anything, and what it has added. It stays true for as long as the transfer holds its lease.
type History struct {
	names []string
	// ordered says that start times can be believed, so that older content is refused.
	ordered         bool
	begun, finished Version
	runs, newest    []Version
	// floor is the latest start whose files may be in the output folder, unknown to the index.
	floor int64
	// marked and markedDigest are what the names are marked as unfinished with, if isMarked.
	marked       int64
	markedDigest index.Digest
	isMarked     bool
}

// NewHistory takes the records of Keys(names).
func NewHistory(policy *Policy, names []string, records []Version) *History {
	h := &History{
		names: names, ordered: policy.Authenticated(), floor: math.MinInt64,
		begun: records[0], finished: records[1], runs: records[2 : 2+keptRuns], newest: records[2+keptRuns:],
	}
	if h.newest[0].hasDigest() {
		h.finished = h.newest[0]
	}
	for _, v := range h.newest {
		if v != (Version{}) {
			h.floor = max(h.floor, v.Start)
		}
	}
	return h
}

func (v Version) hasDigest() bool { return v.Digest != index.Digest{} }

// Applied reports whether this very run was applied whole. A two-way sender of files
// waits for an answer, which only the disk can give, so its run never counts as applied.
func (h *History) Applied(o *wire.Offer) bool {
	same := func(v Version) bool {
		return v.hasDigest() && v.ID == o.ID && (o.Stream || o.OneWay && v.Digest == o.End && v.Start == o.Start)
	}
	return same(h.finished) || slices.ContainsFunc(h.runs, same)
}

// Older reports whether a run began before content that may be in the output folder.
func (h *History) Older(o *wire.Offer) bool { return h.ordered && o.Start < h.floor }

// Check refuses to take any name back to older content. An older run may still bring
// the very content that is newest: Check then returns the digest that its index must prove.
func (h *History) Check(o *wire.Offer) (pin index.Digest, err error) {
	for _, v := range h.newest {
		if !h.ordered || v == (Version{}) || v.Start < o.Start || v.Start == o.Start && v.ID == o.ID {
			continue
		}
		if !v.hasDigest() && v.ID == h.begun.ID && v.Start == h.begun.Start {
			v = h.begun
		}
		if v.ID != o.ID || !v.hasDigest() || o.Ended && o.End != v.Digest {
			return index.Digest{}, ErrRollback
		}
		pin = v.Digest
	}
	return pin, nil
}

// RaiseFloor says that the index has forgotten what the runs before o vouched for, and
// so can no longer keep an older run from undoing their files.
func (h *History) RaiseFloor(o *wire.Offer) { h.floor = max(h.floor, o.Start) }

// Marked reports whether the history already keeps out all that is older than o. A mark
// that was made before o's digest was known also keeps out the same content, and so is due again.
func (h *History) Marked(o *wire.Offer) bool {
	return h.isMarked && h.marked >= o.Start && (!h.ordered || o.End == index.Digest{} || h.markedDigest != index.Digest{})
}

// Mark returns the updates that note the names as unfinished, under o's start. They
// must be durable before the first write. digest is the content's, or zero if it is not known.
func (h *History) Mark(o *wire.Offer, digest index.Digest) []Update {
	start, first := max(o.Start, h.floor), h.names[0]
	var updates []Update
	if h.finished.hasDigest() {
		updates = append(updates, Update{[]string{finishedKey(first)}, h.finished})
	}
	return append(updates,
		Update{[]string{begunKey(first)}, Version{o.ID, digest, start}},
		Update{h.names, Version{ID: o.ID, Start: start}})
}

// SetMarked says that the updates of Mark(o, digest) are durable.
func (h *History) SetMarked(o *wire.Offer, digest index.Digest) {
	h.marked, h.markedDigest, h.isMarked = max(o.Start, h.floor), digest, true
}

// KeepsOut reports whether the mark would make another process refuse a run whose content has this digest.
func (h *History) KeepsOut(o *wire.Offer, digest index.Digest) bool {
	return h.ordered && o.Start < h.marked && digest != h.markedDigest
}

// Repeats reports whether the transfer that finished last under the first name had this digest.
func (h *History) Repeats(digest index.Digest) bool { return h.finished.Digest == digest }

// Finish returns the updates that note the content as applied, by the runs that made these offers.
func (h *History) Finish(id, digest index.Digest, offers []wire.Offer) []Update {
	updates := []Update{{h.names, Version{id, digest, h.marked}}}
	taken := [keptRuns]bool{}
	for _, o := range offers {
		v := Version{id, digest, o.Start}
		if !o.Stream && (!o.OneWay || o.End != digest) || slices.Contains(h.runs, v) {
			continue
		}
		slot := -1
		for i, run := range h.runs {
			if !taken[i] && (slot < 0 || run.Start < h.runs[slot].Start) {
				slot = i
			}
		}
		if slot >= 0 {
			taken[slot] = true
			updates = append(updates, Update{[]string{runKey(h.names[0], slot)}, v})
		}
	}
	return updates
}
