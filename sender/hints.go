package sender

import (
	"fmt"
	"strings"
	"time"

	"downpour/internal/protocol/sendcore"
)

// A wait is explained after firstHint, and again every hintEvery.
const (
	firstHint = 3 * time.Second
	hintEvery = 30 * time.Second
)

// waitHints tell the user what a push is waiting for, so that no wait is silent.
type waitHints struct {
	events  *eventSink
	sockets *socketSet
	runs    []*twoWay
	toGroup bool
	timeout time.Duration
	// gatheringAt and silenceAt are the earliest times for the next hint of each kind.
	gatheringAt, silenceAt time.Duration
}

// explainGathering says that the transfer is waiting for receivers before it starts.
func (h *waitHints) explainGathering(now time.Duration, count sendcore.Headcount) {
	if now < h.gatheringAt {
		return
	}
	h.gatheringAt = now + hintEvery
	whom := "a receiver"
	if count.All() > 0 {
		whom = fmt.Sprintf("more receivers (%d so far)", count.All()-count.Lost)
	}
	h.events.notice("waiting for %s. %s", whom, h.likelyCauses())
}

// explainSilence names the receivers that have stopped reporting.
func (h *waitHints) explainSilence(now time.Duration) {
	if now < h.silenceAt {
		return
	}
	var silent []string
	for _, w := range h.runs {
		w.dest.inspect(func() {
			for _, m := range w.run.Silent(now, firstHint) {
				silent = append(silent, displayName(m))
			}
		})
	}
	if len(silent) == 0 {
		return
	}
	h.silenceAt = now + hintEvery
	whom := silent[0]
	if len(silent) > 1 {
		whom += fmt.Sprintf(" and %d more", len(silent)-1)
	}
	h.events.notice("waiting for %s: no report has come for a while. A receiver that stopped, or whose link is down, "+
		"is given up after %v of silence", whom, h.timeout)
}

// likelyCauses says where the transfer is announced, and why receivers may not answer.
func (h *waitHints) likelyCauses() string {
	var addresses []string
	causes := []string{"no receiver is running there", "a firewall drops UDP to that port, or the answers to ours"}
	for _, w := range h.runs {
		addresses = append(addresses, w.dest.peer.Addr.String())
		if err := w.dest.lastWriteError(); err != nil {
			causes[0] = err.Error()
		}
	}
	if h.toGroup {
		causes = append(causes, "the receivers are on another interface", "the TTL is too low to cross a router",
			"a switch does IGMP snooping without a querier")
	}
	causes = append(causes, "the receivers have another key or trust another signer")
	from := "no interface"
	if interfaces := h.sockets.interfaces(); len(interfaces) > 0 {
		from = strings.Join(interfaces, ", ")
	}
	return fmt.Sprintf("Announcing to %s on %s. Likely causes: %s", strings.Join(addresses, ", "), from, strings.Join(causes, "; "))
}
