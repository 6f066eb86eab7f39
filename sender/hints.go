package sender

import (
	"fmt"
	"strings"
	"time"

	"downpour/internal/base/units"
	"downpour/internal/protocol/sendcore"
)

// A wait is explained after firstHint, and again every hintEvery. A host that is late
// is named after lateHostHint already, since the others may be done by then.
const (
	firstHint    = 3 * time.Second
	lateHostHint = time.Second
	hintEvery    = 30 * time.Second
)

// waitHints tell the user what a push is waiting for, so that no wait is silent.
type waitHints struct {
	env        *environment
	supervisor *sendcore.Supervisor
	runs       []*twoWay
	stream     bool
	// These are the earliest times for the next hint of each kind.
	gatheringAt, lateHostsAt, silenceAt time.Duration
}

// explainGathering says who is there while the transfer waits for receivers before it starts.
func (h *waitHints) explainGathering(now time.Duration, runs []sendcore.Snapshot) {
	present, expected := sendcore.Total(runs).Present(), h.env.settings.Expect
	// Without --expect and --wait, the start follows the first receiver within a moment.
	if now < h.gatheringAt || present > 0 && h.supervisor.WaitLeft() < time.Second {
		return
	}
	h.gatheringAt = now + hintEvery
	switch {
	case present == 0 && expected > 1:
		h.env.events.notice("waiting%s for %d receivers. %s", h.timeLeft(), expected, h.likelyCauses(runs))
	case present == 0:
		h.env.events.notice("waiting%s for a receiver. %s", h.timeLeft(), h.likelyCauses(runs))
	case expected == 0:
		h.env.events.notice("waiting%s for more receivers. %d so far: %s", h.timeLeft(), present, h.present())
	default:
		h.env.events.notice("waiting%s for more receivers. %d of %d so far: %s. %s",
			h.timeLeft(), present, expected, h.present(), h.likelyCauses(runs))
	}
}

// explainLateHosts names the hosts that have not answered, once the others are being served.
func (h *waitHints) explainLateHosts(now time.Duration, runs []sendcore.Snapshot) {
	if h.lateHostsAt == 0 {
		h.lateHostsAt = now + lateHostHint
	}
	hosts := h.awaitedHosts(runs)
	if now < h.lateHostsAt || hosts == "" {
		return
	}
	h.lateHostsAt = now + hintEvery
	others := ""
	if h.stream {
		others = " Until then the stream keeps its start, so it pauses once its part of --memory is full."
	}
	h.env.events.notice("waiting%s for %s to answer.%s %s", h.timeLeft(), hosts, others, h.likelyCauses(runs))
}

// explainSilence names the receivers that have stopped reporting.
func (h *waitHints) explainSilence(now time.Duration) {
	if now < h.silenceAt {
		return
	}
	silent := h.names(func(r *sendcore.Run) []*sendcore.Member { return r.Silent(now, firstHint) })
	if silent == "" {
		return
	}
	h.silenceAt = now + hintEvery
	h.env.events.notice("waiting for %s: no report has come for a while. A receiver that was killed, or whose link is down, "+
		"is given up after %v of silence", silent, h.env.settings.Timeout)
}

// timeLeft returns text such as " up to 58s", or nothing for a wait with no end.
func (h *waitHints) timeLeft() string {
	if left := h.supervisor.WaitLeft(); left != sendcore.Never {
		return fmt.Sprintf(" up to %v", max(left.Round(time.Second), time.Second))
	}
	return ""
}

// awaitedHosts names the hosts that have yet to answer.
func (h *waitHints) awaitedHosts(runs []sendcore.Snapshot) string {
	var hosts []string
	for _, i := range h.supervisor.AwaitedHosts(runs) {
		hosts = append(hosts, h.runs[i].host)
	}
	return units.Some(hosts)
}

// present names the receivers that Headcount.Present counts.
func (h *waitHints) present() string {
	return h.names(func(r *sendcore.Run) (present []*sendcore.Member) {
		for _, m := range r.Members() {
			if m.State != sendcore.Lost && m.State != sendcore.Stopped {
				present = append(present, m)
			}
		}
		return present
	})
}

// names lists the members that choose returns for each run.
func (h *waitHints) names(choose func(*sendcore.Run) []*sendcore.Member) string {
	var names []string
	for _, w := range h.runs {
		w.dest.inspect(func() {
			for _, m := range choose(w.run) {
				names = append(names, displayName(m.Label, m.Address, w.host))
			}
		})
	}
	return units.Some(names)
}

// likelyCauses says where receivers are missing, and why they may not answer.
func (h *waitHints) likelyCauses(runs []sendcore.Snapshot) string {
	var all []reach
	for i, w := range h.runs {
		all = append(all, reach{
			name: w.dest.name, group: w.host == "", answered: runs[i].Count.All() > 0, writeErr: w.dest.presentWriteError(),
		})
	}
	from := "no interface"
	if interfaces := h.env.sockets.interfaces(); len(interfaces) > 0 {
		from = strings.Join(interfaces, ", ")
	}
	names, causes := suspects(all)
	return fmt.Sprintf("Announcing to %s on %s. Likely causes: %s", units.Some(names), from, strings.Join(causes, "; "))
}
