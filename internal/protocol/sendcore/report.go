package sendcore

import (
	"cmp"
	"net/netip"
	"time"

	"downpour/internal/protocol/wire"
)

const (
	// ackWindow is how far a report can be behind its process's newest, and still be told from a replay.
	ackWindow = 32
	// restartDelay is how long another process must keep reporting before a member that
	// is Done counts as restarted.
	restartDelay = 30 * time.Millisecond
)

// Report takes the compressed message of a report on this run. It returns false, and
// does nothing, for a replay, a duplicate or a report that is not from a member.
func (r *Run) Report(now time.Duration, from netip.AddrPort, h wire.Header, compressed []byte) bool {
	p := r.group.processes[h.Speaker]
	if p != nil && h.Seq+ackWindow < p.highest {
		return false
	}
	ok, unknownModel := r.decoder.decode(p, uint16(h.Seq), compressed)
	if p != nil && unknownModel {
		p.stopModel = p.reader == nil
		r.announcer.queueAck(p, now+ackDelay)
	}
	if !ok {
		return false
	}
	report := &r.decoder.report
	if p == nil {
		if p = r.admit(now, h.Speaker, from, report); p == nil {
			return false
		}
	}
	fresh, newest := p.inbox.Accept(uint16(h.Seq))
	if !fresh {
		return false
	}
	r.Feedback += int64(r.reportOverhead + len(compressed))
	r.ReportsRaw += int64(len(r.decoder.message))
	r.ReportsCompressed += int64(len(compressed))
	if !newest {
		return true
	}
	r.decoder.noteFrequency(now, p)
	p.highest, p.heardAt, p.poll = h.Seq, now, false
	p.member.Address = from
	r.apply(now, p, report)
	if !r.gathering {
		r.sendAt = min(r.sendAt, now)
	}
	return true
}

// admit adds an unknown speaker to the group if its report says hello, and otherwise returns nil.
func (r *Run) admit(now time.Duration, speaker uint64, from netip.AddrPort, report *wire.Report) *process {
	if !report.Joining {
		return nil
	}
	if len(r.group.members) == 0 {
		r.size.firstJoin(now)
	}
	p := r.group.admit(speaker, report.Hello, from)
	if mtu := report.Hello.MTU; p != nil && mtu > 0 {
		if size := wire.SymbolSize(mtu, r.out.config.Envelope); size < r.out.offer.SymbolSize {
			r.symbolLimit.remote = size
		}
	}
	return p
}

// apply acts on the newest report of a process.
func (r *Run) apply(now time.Duration, p *process, report *wire.Report) {
	m := p.member
	if report.Stopped && (p.stopped || m.process != nil && m.process != p) {
		// This is a repeat, or the delayed last word of a process that another has replaced.
		r.announcer.queueAck(p, now+ackDelayFor(len(r.group.members)))
		return
	}
	if m.State == Done && m.process != p && !report.Done {
		// This may be a delayed report from a process that has exited. One that is
		// running will report again, so it is believed only after restartDelay.
		if p.contradictedAt = cmp.Or(p.contradictedAt, now); now-p.contradictedAt < restartDelay {
			return
		}
	}
	if report.Joining || report.Done || report.Failed || report.Stopped {
		r.announcer.queueAck(p, now+ackDelayFor(len(r.group.members)))
	} else if p.streak > 0 || r.group.isLimiting(m) {
		r.announcer.queueAck(p, Never)
	}
	if m.process == nil && report.Held == 0 && report.Checking == 0 && !report.Updating {
		m.cameEmpty = true
	}
	if m.process != p {
		r.group.setProcess(p)
		m.joinedAt, m.stalls, m.blackHole, m.behind = r.scheduler.cursor, [wire.Classes]stallDetector{}, blackHoleDetector{}, false
	}
	m.held, m.checking, m.polledSince = report.Held, report.Checking, 0
	m.updating, m.undecided = report.Updating, report.Update.Undecided
	m.patching, m.firstWhole = len(report.Update.Patches) > 0, firstRun(report.Blocks)
	if !m.cameEmpty {
		m.Reused = min(report.Reused, r.out.offer.Bytes)
	}
	m.heardAt, p.stopped = r.group.clock.Read(now), report.Stopped
	switch offer := &r.out.offer; {
	case report.Failed:
		r.group.setState(m, Failed, report.Reason)
	case report.Done && (offer.Ended || !offer.Stream):
		r.group.setState(m, Done, "")
	case report.Stopped && r.resumable:
		r.group.setState(m, Stopped, "")
	case report.Stopped:
		r.group.setState(m, Lost, StoppedReason)
	default:
		r.group.setState(m, Receiving, "")
	}
	if r.negotiate(); m.State == Receiving {
		r.takeFeedback(now, m, report)
	}
	if len(r.group.members) <= smallGroup {
		r.scheduler.reviewPatches(now)
	}
}

func (r *Run) takeFeedback(now time.Duration, m *Member, report *wire.Report) {
	if report.Held == r.out.offer.BlockLimit() && len(report.Pages) == 0 {
		// The member has everything and only waits for its disk, so it must not limit the rate.
		r.group.leavePace(m)
	} else {
		r.group.reportToPace(now, m, report.Feedback)
	}
	r.announcer.notePace(now, r.group.limitingSpeaker(), r.out.pace.ReportEvery())
	if m.blackHole.confirmed(report, r.out.large, r.out.seq) {
		r.symbolLimit.remote = wire.SmallerSymbolSize(r.out.offer.SymbolSize)
	}
	if r.group.isServed(m) && m.held >= r.scheduler.oldest {
		r.scheduler.takeNeeds(now, m, report, r.idle)
	}
}

// negotiate keeps the run plain while a member is receiving that would count other forms as loss.
func (r *Run) negotiate() {
	if forms := r.group.plainOnly == 0; forms != r.scheduler.forms {
		r.scheduler.allowForms(forms)
		r.announcer.announceNews(0)
	}
}
