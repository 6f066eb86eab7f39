package model

import (
	"bytes"
	"slices"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/recvcore/blocks"
)

// runFacts are what the rules know about a run.
type runFacts struct {
	// heardBy is the last process that got one of its announcements.
	heardBy *process
	// held says that the output has equalled what it announces at some time since it started.
	held, toldDone bool
	// applied says that it is one-way or a stream, and that a subscriber has surely recorded its success.
	applied bool
}

// outputRules are what holds for the output, and for what is said about it.
type outputRules struct {
	w    *world
	seen snapshot
	// floor has, for each path, a time before which the run that last brought it cannot have begun.
	floor map[string]int64
	// published has the contents whose Publish has succeeded, and says whether the user has left the output alone since.
	published map[index.Digest]bool
}

func newOutputRules(w *world) outputRules {
	return outputRules{w: w, floor: map[string]int64{}, published: map[index.Digest]bool{}}
}

// sources returns the runs that have been heard, that --only lets in, and whose content passes a test.
func (w *world) sources(test func(*content) bool) (found []*sender) {
	for _, s := range w.senders {
		if s.heardBy != nil && w.scenario.allows(s.content) && test(s.content) {
			found = append(found, s)
		}
	}
	return found
}

// announcers returns the runs that have been heard to offer the content with a digest. There must be one.
func (w *world) announcers(digest index.Digest) (found []*sender) {
	for _, s := range w.senders {
		if c := s.announced; s.heardBy != nil && c != nil && c.offer.End == digest && w.scenario.allows(c) {
			found = append(found, s)
		}
	}
	if len(found) == 0 {
		broken("content is taken as whole that no sender has announced, or that --only does not let in")
	}
	return found
}

// ran judges what a job has done, and returns the paths whose bytes it has changed.
func (r *outputRules) ran(job recvcore.Job, err error) (changed []string) {
	switch job := job.(type) {
	case *recvcore.Block:
		if err == nil && job.Result == blocks.Settled {
			r.wrote(job)
		}
	case *recvcore.Checkpoint:
		if changed = r.look(r.seen); len(changed) > 0 {
			r.w.reached[publishedEarly]++
		}
	case *recvcore.Publish:
		if changed = r.look(nil); err == nil {
			r.publishedAll(job.End.Digest)
		}
	case *recvcore.Recheck:
		changed = r.look(r.seen)
	}
	return changed
}

// wrote judges a block that was written, if only to a staged file.
func (r *outputRules) wrote(job *recvcore.Block) {
	w := r.w
	if len(w.sources(func(c *content) bool { return slices.Contains(c.records, job.Record) })) == 0 {
		broken("block %d was written, and is of no content that --only lets in", job.Block)
	}
	if w.scenario.chosenBy == byDigest {
		w.reached[pinProved]++
		w.process.provedPin = true
	}
	if pipe := w.process.pipe; pipe != nil {
		pipe.writtenBy(job.Transfer)
	}
}

// look judges all that the receiver has changed in the folder, and returns those paths.
func (r *outputRules) look(cached snapshot) (changed []string) {
	before := r.seen
	r.seen = r.w.folder.read(cached)
	for path := range before {
		if _, there := r.seen[path]; !there {
			broken("the receiver has deleted %s", path)
		}
	}
	for _, path := range r.seen.paths() {
		if old, was := before[path]; !was || !bytes.Equal(old.data, r.seen[path].data) {
			r.changed(path, old.data, r.seen[path].data)
			changed = append(changed, path)
		}
	}
	r.noteHeld()
	return changed
}

func (r *outputRules) changed(path string, old, data []byte) {
	w := r.w
	w.log("%s is now %s", path, labelsOf(data))
	sources := w.sources(func(c *content) bool { return c.files[path] != nil && bytes.Equal(c.files[path], data) })
	switch {
	case len(sources) == 0:
		broken("%s is no version whole, or is one that --only does not let in", path)
	case !w.scenario.overwrite && bytes.HasPrefix(old, []byte(editMark)):
		broken("the user's %s was replaced without --overwrite", path)
	case !slices.ContainsFunc(sources, mayApply):
		broken("%s was written again for %v, whose run had been applied whole", path, sources[0])
	}
	r.raiseFloor(path, sources)
}

func mayApply(s *sender) bool { return !s.applied }

// raiseFloor notes that one of some runs has brought a path. Under a key or a signer, a
// subscriber may take it only from a run that is no older than the one before.
func (r *outputRules) raiseFloor(path string, sources []*sender) {
	if p := &r.w.scenario.policy; !p.Subscribe || !p.Authenticated() {
		return
	}
	i := slices.IndexFunc(sources, func(s *sender) bool { return s.offer.Start >= r.floor[path] })
	if i < 0 {
		broken("%s went back to the older content of %v", path, sources[len(sources)-1])
	}
	r.floor[path] = sources[i].offer.Start
}

func (r *outputRules) holds(c *content) bool {
	if r.w.scenario.policy.Pipe {
		return r.w.process != nil && r.w.process.pipe.holds(c)
	}
	return r.seen.holds(c)
}

func (r *outputRules) noteHeld() {
	for _, s := range r.w.senders {
		s.held = s.held || s.announced != nil && r.holds(s.announced)
	}
}

func (r *outputRules) changedLocally() {
	r.noteHeld()
	r.seen = r.w.folder.read(r.seen)
	for digest := range r.published {
		r.published[digest] = false
	}
}

func (r *outputRules) publishedAll(digest index.Digest) {
	sources := r.w.announcers(digest)
	if c := sources[0].announced; !r.holds(c) {
		broken("%v was published, and the output does not equal it", c)
	} else if !slices.ContainsFunc(sources, mayApply) {
		broken("the run of %v was applied again", sources[0])
	}
	r.published[digest] = true
}

// committed notes that a success is in the history. If several runs could have brought it, none is known to be applied.
func (r *outputRules) committed(digest index.Digest) {
	sources := slices.DeleteFunc(r.w.announcers(digest), func(s *sender) bool { return s.applied })
	if len(sources) == 1 && r.w.scenario.policy.Subscribe {
		sources[0].applied = sources[0].offer.OneWay || sources[0].offer.Stream
	}
}

func (r *outputRules) succeeded(digest index.Digest) {
	c := r.w.announcers(digest)[0].announced
	if untouched, published := r.published[digest]; !published || untouched && !r.holds(c) {
		broken("%v is a success, and the output does not equal it", c)
	}
	if r.w.scenario.policy.Pipe {
		r.w.reached[pipeWhole]++
	} else {
		r.w.reached[folderWhole]++
	}
}

func (r *outputRules) toldDone(s *sender) {
	if s.toldDone {
		return
	}
	r.w.log("%v is told done", s)
	r.w.reached[toldDone]++
	if r.noteHeld(); !s.held {
		broken("%v is told done, and the output has not equalled what it announced since it started", s)
	}
	s.toldDone = true
	for path := range s.content.files {
		r.floor[path] = max(r.floor[path], s.offer.Start)
	}
}

// toldFailed allows a sender to be turned away for its age only if a later one was heard.
func (r *outputRules) toldFailed(s *sender, reason string) {
	r.w.log("%v is told: %s", s, reason)
	tooOld := reason == admission.ErrOutdated.Error() || reason == admission.ErrRollback.Error()
	if tooOld && !slices.ContainsFunc(r.w.senders[s.number:], func(later *sender) bool { return later.heardBy != nil }) {
		broken("%v is the latest, and is turned away as too old", s)
	}
}
