package recvcore

import (
	"time"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/blocks"
	"downpour/rate"
)

const (
	// A search may always take freeSearch. Beyond that it goes on only while the rest of it
	// would take less time than receiving what is lacking.
	freeSearch = time.Second
	// Until it has been measured, old files are taken to be read at searchSpeed bytes a
	// second, and listed at listSpeed files a second.
	searchSpeed = 400e6
	listSpeed   = 100e3
	// fastestReceiving bounds the rate that is believed, since receiving takes the disk and the processors too.
	// For the same reason, blocks that are found are put together no faster than copyingRate.
	fastestReceiving, copyingRate rate.Rate = 4e9, 8e9
	// A sender knows its link only once it has sent something. So a long search asks for a
	// sampleShare of what is lacking whole, up to maxSample blocks.
	sampleShare, maxSample = 1024, 4
	// Chunk lists are about a listShare of their blocks. They are not worth it for old files that are smaller still.
	listShare = 256
	// searchShare is the part of the memory that a search may take.
	searchShare = 4
)

// A search gets to know the old files, so that the blocks which are not on disk can be put together from them.
type search struct {
	// listed is the finished ListOld job, or nil. Its Work is kept up to date.
	listed  *ListOld
	running bool // a job is under way
	sampled bool // blocks have been asked for to measure the link
	// spent is the time that all jobs have taken. worked is what the IndexOld jobs have got through, in workedFor.
	spent, workedFor time.Duration
	worked           int64
	// left is the work in the group that is being indexed.
	left     int64
	reserved int64 // memory
	// Blocks are made from old files far faster than checkpoints replace those and free their space. So
	// none is matched from reach on. All before checkpointed were settled when the last checkpoint began.
	reach, checkpointed uint32
}

// followRuns tells the blocks what the senders can do. If none is live, that stays as it was.
func (t *transfer) followRuns(now time.Duration) (link rate.Rate) {
	flow, asked := false, false
	for _, n := range t.runs {
		if s := &n.session.Status; n.live(now) {
			flow, asked, link = flow || s.Forms || n.offer().Compressed, asked || s.Forms, max(link, s.Link)
		}
	}
	if t.runs.live(now) {
		t.blocks.SetForms(flow, asked)
	}
	return min(max(link, 1), fastestReceiving)
}

// advanceSearch takes the search's next step, and lets the blocks be matched once no other is worth it.
func (t *transfer) advanceSearch(now time.Duration, ready bool) {
	revision := t.blocks.Holdings.Revision()
	// The block after those that a checkpoint has seen is always tried, so a disk that is too small gives an error and no wait.
	plan := blocks.Search{Link: t.followRuns(now), Reach: max(t.search.reach, t.search.checkpointed+1)}
	if surely, maybe := t.blocks.Lacking(); ready && surely > 0 && !t.search.running && t.runs.live(now) {
		plan.Match, plan.Only = t.nextSearchJob(now, surely, maybe, plan.Link)
	}
	if t.blocks.Search(plan) || t.blocks.Holdings.Revision() != revision {
		t.runs.changed(now)
	}
}

// waitsForSpace reports whether blocks are held back that the next checkpoint may make room for.
func (t *transfer) waitsForSpace() bool {
	return t.blocks.OutOfReach() && t.blocks.Holdings.Blocks.Held() > t.search.checkpointed
}

// nextSearchJob starts a job if one is worth its time. Otherwise it reports whether blocks
// should be matched now, and which have a chance if not all have.
func (t *transfer) nextSearchJob(now time.Duration, surely, maybe int64, link rate.Rate) (match bool, only *spans.Set) {
	s := &t.search
	allowed := func(lacking int64) float64 {
		return max((freeSearch - s.spent).Seconds(), float64(lacking)*8*float64(1/link-1/copyingRate))
	}
	if s.listed == nil {
		t.listOld(now, int(min(allowed(surely+maybe)*listSpeed, 1<<30)))
		return false, nil
	}
	speed := searchSpeed
	if s.workedFor > freeSearch/10 {
		speed = float64(s.worked) / s.workedFor.Seconds()
	}
	match = true
	for group, work := range s.listed.Work {
		switch takes := float64(work) / speed; {
		case work == 0:
		case takes <= allowed(surely):
			if sample := min(surely/sampleShare/index.BlockSize, maxSample); takes > freeSearch.Seconds() && sample > 0 && !s.sampled {
				t.blocks.SkipLacking(int(sample))
				s.sampled = true
			}
			t.indexOld(now, group)
			return false, nil
		case takes <= allowed(surely+min(maybe, s.listed.Changed)):
			match = false // the blocks that are being checked will tell
		}
	}
	if match && s.worked < surely/listShare {
		only = &s.listed.Near
	}
	return match, only
}

func (t *transfer) listOld(now time.Duration, files int) {
	s := &t.search
	for s.reserved = t.shared.config.Memory / searchShare; !t.shared.pool.Reserve(s.reserved); {
		s.reserved /= 2
	}
	job := &ListOld{MaxFiles: files, Memory: s.reserved}
	t.startSearchJob(now, job, func(time.Duration) {
		t.shared.pool.Unreserve(s.reserved)
		s.listed, s.reserved, s.reach = job, min(job.Used, s.reserved), job.Reach
		if !t.shared.pool.Reserve(s.reserved) {
			s.reserved = 0
		}
	})
}

func (t *transfer) indexOld(now time.Duration, group int) {
	s, job := &t.search, &IndexOld{Group: group}
	s.left = s.listed.Work[group]
	t.startSearchJob(now, job, func(took time.Duration) {
		s.worked, s.workedFor = s.worked+s.left-job.Left, s.workedFor+took
		s.listed.Work[group], s.left = job.Left, job.Left
	})
}

func (t *transfer) startSearchJob(began time.Duration, job Job, then func(took time.Duration)) {
	generation := t.jobs.generation
	t.search.running, t.jobs.search = true, true
	t.start(job, func(now time.Duration, err error) {
		if t.jobs.search = false; generation != t.jobs.generation {
			return
		}
		t.search.running, t.search.spent, t.waits.fedAt = false, t.search.spent+now-began, now
		if t.fail(err); err == nil {
			then(now - began)
		}
	})
}

// endSearch forgets the old files, whose state is being closed.
func (t *transfer) endSearch() {
	t.shared.pool.Unreserve(t.search.reserved)
	t.search = search{}
}
