package sender

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"downpour/internal/base/fault"
	"downpour/internal/protocol/sendcore"
	"downpour/internal/system/udp"
)

const (
	// A wait is explained after firstHint, and again every hintEvery.
	firstHint = 3 * time.Second
	hintEvery = 30 * time.Second
	// idleHashing is how long a sender waits for receivers before it uses the time to hash.
	idleHashing = time.Second
)

// A push is a two-way transfer to the addresses in Options.To. It gathers
// receivers, starts, and ends when none of them is still receiving.
type push struct {
	*transfer
	destinations []*twoWay
	// Since the transfer's start: when the first and the latest receiver came, and when to explain a wait.
	began, first, latest, hintAt time.Duration
	heard                        int
	started                      bool
}

func (t *transfer) sendTwoWay() error {
	p := &push{transfer: t, began: t.now(), hintAt: t.now() + firstHint}
	symbolSize := t.sharedSymbolSize()
	for i, address := range t.addresses {
		expected := t.Expect
		if expected == 0 && !address.Addr().IsMulticast() {
			expected = 1
		}
		p.destinations = append(p.destinations, t.newTwoWay(t.socketFor(i), udp.Peer{Addr: address}, symbolSize, expected))
	}
	p.destinations[0].prefetchStart()
	var pumps sync.WaitGroup
	for _, d := range p.destinations {
		if t.stream != nil {
			d.heard = t.changed.Raise // a burst of reports then costs one look at the receivers
		}
		d.socket.route(d.id, d)
		pumps.Go(d.pumpOrFail)
	}

	var nobody error
	err := t.supervise(func(tick bool) (over bool) {
		over, nobody = p.step(tick)
		return over
	})
	if err == nil {
		t.emit(p.progress())
	}
	for _, d := range p.destinations {
		d.finish(err)
	}
	pumps.Wait()
	for _, d := range p.destinations {
		d.account(&t.summary)
	}
	if err = errors.Join(err, nobody); err != nil {
		return err
	}
	return p.verdict()
}

func (p *push) step(tick bool) (over bool, err error) {
	now, c := p.now(), takeCensus(p.destinations)
	if c.all() > p.heard {
		if p.heard == 0 {
			p.first = now
			time.AfterFunc(sendcore.Gathering, p.changed.Raise)
		}
		p.heard, p.latest = c.all(), now
	}
	if !p.started && p.gathered(now, c) {
		p.started, p.hintAt = true, 0
		for _, d := range p.destinations {
			d.with(func(time.Duration) { d.run.Start() })
		}
	}
	if p.stream != nil {
		p.releaseStream()
	}
	if tick {
		p.explain(now, c)
	}
	if waited := now - p.began; p.heard == 0 && (p.Wait > 0 && waited >= p.Wait || p.patience > 0 && waited >= p.patience) {
		err = fmt.Errorf("no receiver answered in %v. %s", waited.Round(time.Second), p.likelyCauses())
		if p.Expect > 0 {
			err = fault.New(ErrIncomplete, "%w", err)
		}
		return true, err
	}
	return p.started && c.receiving == 0, nil
}

// gathered reports whether it is time to start.
func (p *push) gathered(now time.Duration, c census) bool {
	switch {
	case p.heard == 0:
		return false
	case p.Expect > 0 && c.all()-c.lost >= p.Expect:
		return true
	case p.Wait > 0:
		return now-p.began >= p.Wait
	case p.Expect > 0:
		return p.patience > 0 && now-p.latest >= p.patience
	default:
		return now-p.first >= sendcore.Gathering || c.unanswered == 0 && !p.toGroup()
	}
}

func (p *push) toGroup() bool {
	return slices.ContainsFunc(p.addresses, func(a netip.AddrPort) bool { return a.Addr().IsMulticast() })
}

func (p *push) progress() Progress {
	progress := p.transfer.progress(p.destinations)
	if !p.started {
		progress.Phase = Waiting
	} else if progress.Phase == Waiting {
		progress.Phase = Sending // to the last
	}
	return progress
}

// explain emits the progress, and says what is being waited for.
func (p *push) explain(now time.Duration, c census) {
	if !p.started && now-p.began > idleHashing {
		p.cache.hashEverything(nil)
	}
	p.emit(p.progress())
	if p.started {
		p.explainSilence(now)
	} else if now >= p.hintAt {
		p.hintAt = now + hintEvery
		count := "a receiver"
		if p.heard > 0 {
			count = fmt.Sprintf("more receivers (%d so far)", c.all()-c.lost)
		}
		p.notice("waiting for %s. %s", count, p.likelyCauses())
	}
}

// explainSilence names the receivers that the transfer is waiting for in vain.
func (p *push) explainSilence(now time.Duration) {
	if now < p.hintAt {
		return
	}
	var silent []string
	for _, d := range p.destinations {
		d.mu.Lock()
		for _, m := range d.run.Silent(now, firstHint) {
			silent = append(silent, fmt.Sprintf("%s (%v)", m.Label, m.Address.Addr()))
		}
		d.mu.Unlock()
	}
	if len(silent) == 0 {
		return
	}
	p.hintAt = now + hintEvery
	who := silent[0]
	if len(silent) > 1 {
		who += fmt.Sprintf(" and %d more", len(silent)-1)
	}
	p.notice("waiting for %s: no report has come for a while. A receiver that stopped, or whose link is down, "+
		"is given up after %v of silence", who, p.Timeout)
}

func (p *push) likelyCauses() string {
	var addresses []string
	causes := []string{"no receiver is running there", "a firewall drops UDP to that port, or the answers to ours"}
	for _, d := range p.destinations {
		addresses = append(addresses, d.peer.Addr.String())
		d.mu.Lock()
		if d.trouble != nil {
			causes[0] = d.trouble.Error()
		}
		d.mu.Unlock()
	}
	if p.toGroup() {
		causes = append(causes, "the receivers are on another interface", "the TTL is too low to cross a router",
			"a switch does IGMP snooping without a querier")
	}
	causes = append(causes, "the receivers have another key or trust another signer")
	from := "no interface"
	if interfaces := p.interfaces(); len(interfaces) > 0 {
		from = strings.Join(interfaces, ", ")
	}
	return fmt.Sprintf("Announcing to %s on %s. Likely causes: %s", strings.Join(addresses, ", "), from, strings.Join(causes, "; "))
}

// releaseStream lets the stream forget the blocks that every receiver holds.
func (p *push) releaseStream() {
	const none = ^uint32(0)
	held := none
	for _, d := range p.destinations {
		d.mu.Lock()
		held = min(held, d.run.Progress().Held)
		d.mu.Unlock()
	}
	if held != none {
		p.stream.release(held)
	}
}

// verdict returns the error for a transfer that ran its course.
func (p *push) verdict() error {
	c := takeCensus(p.destinations)
	var problems []string
	if c.done < c.all() {
		problems = append(problems, fmt.Sprintf("%d of %d did not", c.all()-c.done, c.all()))
	}
	if c.all() < p.Expect {
		problems = append(problems, fmt.Sprintf("only %d of the %d expected came", c.all(), p.Expect))
	}
	for _, d := range p.destinations {
		// A host that was named is expected, unless the caller gave a number.
		if p.Expect == 0 && !d.peer.Addr.Addr().IsMulticast() && takeCensus([]*twoWay{d}).all() == 0 {
			problems = append(problems, fmt.Sprintf("%v never answered", d.peer.Addr))
			p.summary.Receivers = append(p.summary.Receivers, Receiver{Address: d.peer.Addr, Outcome: Lost, Reason: "it never answered"})
		}
	}
	if len(problems) == 0 {
		return nil
	}
	return fmt.Errorf("%w: %s", ErrIncomplete, strings.Join(problems, ", and "))
}
