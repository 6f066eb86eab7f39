package rate

// A lull is a time in which the sender leaves most of its share unused. What gets through is then what the
// source had, and says little of the path. So any passing trouble would cut the share to a trickle, from
// which it takes many seconds to grow. Auto therefore limits such cuts, and searches again after the lull.
type lull struct {
	unused       Rate // the highest share during the lull; 0 if there is none
	trickle      Rate // what was sent in its last sample
	searchedFrom Rate // the share from which the last search began, until twice that has got through
	tried        bool // the sender has offered twice that since
}

// observe notes what became of the last search. It also ends the lull if a sample filled the link at well
// over the trickle, since a search would then find nothing.
func (l *lull) observe(s *sample) {
	l.tried = l.tried || s.offered*leastUse > l.searchedFrom
	if !s.idle && s.standing && s.excess == 0 && s.through*leastUse > l.trickle {
		l.unused = 0
	}
}

// cutTooFar reports whether a share is far under the one that went unused. It is not if a search from about
// that share has found nothing, since each search behind a policer loses packets.
func (l *lull) cutTooFar(share Rate) bool {
	return share < l.unused*leastUse && (l.searchedFrom == 0 || !l.tried || share < l.searchedFrom*leastUse)
}

// onLull follows a sample in which most of the earlier share went unused. It may have undone one step of
// startup, but no more.
func (a *auto) onLull(s *sample, earlier Rate) {
	a.lull.unused, a.lull.trickle = max(a.lull.unused, earlier), s.offered
	a.share = max(a.share, earlier/maxStartupGain)
}

// endLull takes a sample that used the share and met no congestion. If the lull has cut the share too far,
// it returns to startup and reports that.
func (a *auto) endLull(p *Peer, s *sample) (search bool) {
	l := &a.lull
	if s.arrived*leastUse > l.searchedFrom {
		l.searchedFrom = 0
	}
	if search = l.cutTooFar(a.share); search {
		l.searchedFrom, l.tried = a.share, false
		a.share = max(a.share, min(l.unused*leastUse, a.initialPace(p.RTT())))
		a.resetOnSamePath(true)
	}
	l.unused = 0
	return search
}
