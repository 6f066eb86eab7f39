package model

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"downpour/internal/protocol/recvcore"
	"downpour/store"
)

// receiptRules say that each delivery that changed something gives exactly one receipt.
// A transfer's state passes to the next of the same first name, so they go by that name.
type receiptRules struct {
	w *world
	// unreported are the paths that transfers have changed since the last receipt.
	unreported map[string][]string
	// last is the content of the last receipt, unless another transfer has been at its names since.
	last map[string]*content
	// awaited is content that was published with a change, and that nothing has disturbed since.
	awaited map[string]*content
	// made counts the receipts, and outstanding has the facts of those that were not handed over yet.
	made        int
	outstanding map[string]bool
	saved       [][]byte // the saved runs, oldest first
}

func newReceiptRules(w *world) receiptRules {
	return receiptRules{
		w: w, unreported: map[string][]string{}, last: map[string]*content{}, awaited: map[string]*content{}, outstanding: map[string]bool{},
	}
}

func (r *receiptRules) facts(s recvcore.Status) []byte {
	r.made++
	return fmt.Appendf(nil, "receipt %d, for %q", r.made, s.Name)
}

// ran takes a job of a transfer with this first name, and the paths that it has changed.
func (r *receiptRules) ran(job recvcore.Job, err error, name string, changed []string) {
	if !r.w.scenario.receipts {
		return
	}
	r.unreported[name] = append(r.unreported[name], changed...)
	switch job := job.(type) {
	case *recvcore.WriteHistory:
		maps.DeleteFunc(r.last, func(other string, _ *content) bool { return other != name })
	case *recvcore.Open:
		if job.Offer.Stream {
			delete(r.last, name)
		}
	case *recvcore.Publish:
		r.saved = append(r.saved, job.SavedRun)
		if c := r.w.announcers(job.End.Digest)[0].announced; c.offer.Stream {
			// A stream has a state of its own, and no later transfer makes up for its receipt.
			r.unreported[name] = r.unreported[name][:len(r.unreported[name])-len(changed)]
		} else if err == nil && len(r.unreported[name]) > 0 {
			r.awaited[name] = c
		}
	case *recvcore.Commit:
		if err == nil {
			r.committed(job)
		}
	}
}

func (r *receiptRules) committed(job *recvcore.Commit) {
	c, name := r.w.announcers(job.Status.Digest)[0].announced, job.Status.Name
	receipt, _ := job.Receipt.(*store.Receipt)
	if receipt == nil {
		if c.offer.Stream || len(r.unreported[name]) > 0 {
			broken("%v has changed %v, and has no receipt", c, r.unreported[name])
		}
		return
	}
	facts, err := receipt.Facts()
	must(err)
	listed, err := receipt.Changed()
	must(err)
	r.w.log("%s lists %v", facts, listed)
	if last := r.last[name]; last != nil && last.offer.End == c.offer.End && len(r.unreported[name]) == 0 {
		broken("%v has a second receipt, and has changed nothing since the first", c)
	}
	for other, paths := range r.unreported { // a receipt takes in what inactive transfers have changed under its names
		if other != name {
			r.unreported[other] = slices.DeleteFunc(paths, func(path string) bool { return slices.Contains(listed, path) })
		}
	}
	if r.outstanding[string(facts)] = true; c.offer.Stream {
		return
	}
	for _, path := range r.unreported[name] {
		if !slices.Contains(listed, path) {
			broken("%s has changed, and is not in %s", path, facts)
		}
	}
	r.last[name] = c
	delete(r.unreported, name)
	delete(r.awaited, name)
}

// handOver does what the runner of a hook does.
func (r *receiptRules) handOver(receipt *store.Receipt) {
	facts, err := receipt.Facts()
	must(err)
	if !r.outstanding[string(facts)] {
		broken("%s is handed over twice", facts)
	}
	delete(r.outstanding, string(facts))
	must(receipt.Remove())
}

func (r *receiptRules) expectAllHandedOver() {
	for facts := range r.outstanding {
		broken("%s was never handed over", facts)
	}
}

// excuse stops awaiting receipts for all but some content, since a sender of that may take
// the others' place. With nil it is the user who has changed the output.
func (r *receiptRules) excuse(but *content) {
	maps.DeleteFunc(r.awaited, func(_ string, c *content) bool { return c != but })
}

// owed names content whose receipt must come even if no sender does, or is "".
func (r *receiptRules) owed() string {
	for _, name := range slices.Sorted(maps.Keys(r.awaited)) {
		return r.awaited[name].label
	}
	return ""
}

// inOrder puts saved runs oldest first. The store does so by the real clock, which a seed cannot replay.
func (r *receiptRules) inOrder(runs [][]byte) [][]byte {
	age := func(run []byte) int {
		return slices.IndexFunc(r.saved, func(saved []byte) bool { return bytes.Equal(saved, run) })
	}
	slices.SortFunc(runs, func(a, b []byte) int { return age(a) - age(b) })
	return runs
}
