package sendcore

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"time"

	"downpour/codec/adaptive"
	"downpour/internal/protocol/wire"
)

const (
	// maxReaders bounds the memory for adaptive models. A voice earns one with
	// readerStreak reports, each within streakGap of the one before.
	maxReaders   = 4
	readerStreak = 32
	streakGap    = 60 * time.Millisecond

	// ackWindow is how far behind a voice's newest report another can be and still be told from a replay.
	ackWindow = 32
	// doubtFor is how long another process must insist before a member that is Done counts as restarted.
	doubtFor = 30 * time.Millisecond
	// maxVoices allows each of the most receivers one restart.
	maxVoices = 2 * wire.MaxReceivers
)

// Report takes the compressed message of a report on this run, and says whether
// it was news from a receiver. Replays and duplicates do nothing.
func (r *Run) Report(now time.Duration, from netip.AddrPort, h wire.Header, compressed []byte) bool {
	v := r.voices[h.Speaker]
	if v != nil && h.Seq+ackWindow < v.highest {
		return false
	}
	if !r.decode(now, v, uint16(h.Seq), compressed) {
		return false
	}
	if v == nil {
		if v = r.admit(now, h.Speaker, from); v == nil {
			return false
		}
	}
	fresh, newest := v.inbox.Accept(uint16(h.Seq))
	if !fresh {
		return false
	}
	r.Feedback += int64(r.Envelope + len(wire.AppendReportBody(r.body[:0], r.ID)) + len(compressed))
	r.ReportsRaw += int64(len(r.message))
	r.ReportsCompressed += int64(len(compressed))
	if !newest {
		return true
	}
	r.noteFrequency(now, v)
	v.highest, v.heardAt, v.poll = h.Seq, now, false
	v.member.Address = from
	r.act(now, v)
	return true
}

// decode fills r.report.
func (r *Run) decode(now time.Duration, v *voice, number uint16, compressed []byte) bool {
	var err error
	if v != nil && v.reader != nil {
		r.message, err = v.reader.Decode(r.message[:0], number, compressed, wire.MaxReportSize)
	} else {
		r.message, err = wire.ReportModel().Decode(r.message[:0], compressed, wire.MaxReportSize)
	}
	if v != nil && errors.Is(err, adaptive.ErrUnknownModel) {
		v.stopModel = v.reader == nil
		r.queueAck(v, now+ackDelay)
	}
	return err == nil && r.report.Parse(r.message) == nil
}

// admit makes a voice for a speaker that says hello, and a member if it is new.
func (r *Run) admit(now time.Duration, speaker uint64, from netip.AddrPort) *voice {
	hello := r.report.Hello
	m := r.byID[hello.ID]
	if !r.report.Joining || len(r.voices) >= maxVoices || m == nil && len(r.members) >= wire.MaxReceivers {
		return nil
	}
	if len(r.members) == 0 && r.expected == 0 {
		r.census.endsAt = now + censusTime
	}
	if m == nil {
		m = &Member{ID: hello.ID, Label: hello.Label, Address: from}
		r.members, r.byID[m.ID] = append(r.members, m), m
		r.count[Receiving]++
		r.changed(m)
	}
	v := &voice{speaker: speaker, member: m}
	r.voices[speaker] = v
	if size := wire.SymbolSize(hello.MTU, r.Envelope); hello.MTU > 0 && size < r.Offer.SymbolSize {
		r.tooLarge = size
	}
	return v
}

// noteFrequency gives a model of its own to a voice that reports often.
func (r *Run) noteFrequency(now time.Duration, v *voice) {
	if now-v.heardAt > streakGap {
		v.streak = 0
	} else if v.streak < readerStreak {
		v.streak++
	}
	if v.reader != nil || v.streak < readerStreak {
		return
	}
	if len(r.readers) == maxReaders {
		i := slices.IndexFunc(r.readers, func(old *voice) bool { return old.streak == 0 || now-old.heardAt > time.Second })
		if i < 0 {
			return
		}
		r.readers[i].reader = nil
		r.readers = slices.Delete(r.readers, i, i+1)
	}
	v.reader, v.stopModel = adaptive.NewReader(wire.ReportModel()), false
	r.readers = append(r.readers, v)
}

// act applies r.report, which is the newest of its voice.
func (r *Run) act(now time.Duration, v *voice) {
	m, report := v.member, &r.report
	if m.State == Done && m.voice != v && !report.Done {
		// It may be a late word of a process that is gone. One that is running will say it again.
		if v.doubtedAt = cmp.Or(v.doubtedAt, now); now-v.doubtedAt < doubtFor {
			return
		}
	}
	if report.Joining || report.Done || report.Failed {
		r.queueAck(v, r.ackDue(now))
	} else if v.streak > 0 || m.peer != nil && m.peer == r.pace.Limiting() {
		r.queueAck(v, Never)
	}
	if m.voice != v {
		r.unpace(m)
		m.voice, m.joined, m.rut, m.blackHole = v, r.sweep, rut{}, blackHole{}
	}
	m.held, m.checking, m.polledSince = report.Held, report.Checking, 0
	switch {
	case report.Failed:
		r.setState(m, Failed, report.Reason)
	case report.Done && (r.Offer.Ended || !r.Offer.Stream):
		r.setState(m, Done, "")
	default:
		r.setState(m, Receiving, "")
		r.takeFeedback(now, m)
	}
}

func (r *Run) takeFeedback(now time.Duration, m *Member) {
	report := &r.report
	if report.Held == r.Offer.BlockLimit() && len(report.Pages) == 0 {
		r.unpace(m) // it only has its disk to wait for
	} else {
		if m.peer == nil {
			m.peer = r.pace.Join(now)
			r.byPeer[m.peer] = m
		}
		r.pace.Report(now, m.peer, report.Feedback)
	}
	if often := r.pace.ReportEvery(); r.limiting() != r.announcedLimiting || often > 2*r.announcedOften || 2*often < r.announcedOften {
		r.announceAt = min(r.announceAt, now+ackDelay)
	}
	if m.blackHole.confirmed(report, r.large, r.seq) {
		r.tooLarge = wire.SmallerSymbolSize(r.Offer.SymbolSize)
	}
	if r.served(m) && m.held >= r.oldest {
		r.takeNeeds(m)
	}
}

// A blackHole finds a path that drops large packets without a word.
type blackHole struct {
	suspected bool
	large     int    // how many large packets had been sent then
	verdict   uint64 // once enough more have followed: the packet that the receiver must get past
}

// blackHoleTrials is how many large packets must vanish after the suspicion. At 30%
// loss that is chance once in two million times.
const blackHoleTrials = 12

// confirmed takes a report, the count of large packets sent and the next sequence number.
func (b *blackHole) confirmed(report *wire.Report, large int, seq uint64) bool {
	switch {
	case !report.OnlySmall:
		*b = blackHole{}
	case !b.suspected:
		b.suspected, b.large = true, large
	case b.verdict == 0 && large-b.large >= blackHoleTrials:
		b.verdict = seq
	}
	return b.verdict != 0 && report.Feedback.Highest >= b.verdict
}
