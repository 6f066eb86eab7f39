package sender

import (
	"fmt"
	"strings"
	"sync"
	"time"

	"downpour/internal/base/fault"
	"downpour/internal/base/units"
	"downpour/internal/protocol/sendcore"
	"downpour/internal/system/udp"
)

// idleHashing is how long a sender waits for receivers before it uses the time to hash.
const idleHashing = time.Second

// A push is a two-way transfer to the addresses in Options.To. It carries out the
// decisions of a sendcore.Supervisor.
type push struct {
	transfer   *transfer
	clock      clock
	events     *eventSink
	supervisor *sendcore.Supervisor
	runs       []*twoWay
	hints      *waitHints
	began      time.Duration
	// deadline wakes the transfer when the supervisor asks for it.
	deadline *time.Timer
}

// pushTo sends a transfer two ways, and adds its runs to the summary.
func pushTo(env *environment, t *transfer, sum *Summary) error {
	p := newPush(env, t)
	defer p.deadline.Stop()
	p.runs[0].dest.content.prefetchFirst()
	// A stream must be released as receivers advance, so every report wakes the supervisor.
	// The signal merges a burst of reports into one step.
	accepted := func() {}
	if t.stream != nil {
		accepted = t.changed.Raise
	}
	var loops sync.WaitGroup
	for _, w := range p.runs {
		w.listen(accepted)
		loops.Go(t.failOnError(w.dest.sendLoop))
	}

	var unanswered error
	err := t.loop(func(tick bool) bool {
		decision := p.step(tick)
		if decision.GaveUp {
			unanswered = p.unansweredError(env.settings.Expect)
		}
		return decision.End
	})
	if err == nil {
		p.emitProgress()
	}
	for _, w := range p.runs {
		w.close(err)
	}
	loops.Wait()
	if t.earlier != nil && p.supervisor.Started() {
		t.earlier.started = true
	}
	for _, w := range p.runs {
		w.stopListening()
		w.addTo(sum)
	}
	switch {
	case err != nil:
		return err
	case unanswered != nil:
		return unanswered
	default:
		return p.verdictError(sum)
	}
}

func newPush(env *environment, t *transfer) *push {
	s, now := env.settings, env.clock.now()
	p := &push{transfer: t, clock: env.clock, events: env.events, began: now, deadline: time.AfterFunc(sendcore.Never, t.changed.Raise)}
	p.supervisor = sendcore.NewSupervisor(now, sendcore.SupervisorConfig{
		Destinations: s.addresses, Expect: s.Expect, Wait: s.Wait, Patience: s.patience, Timeout: s.Timeout,
		Retry: t.earlier != nil && t.earlier.started,
	})
	symbolSize := env.sockets.symbolSize()
	for i, address := range s.addresses {
		p.runs = append(p.runs, newTwoWay(env, t, env.sockets.forAddress(i), udp.Peer{Addr: address}, symbolSize, p.supervisor.Expected(i)))
	}
	p.hints = &waitHints{
		env: env, supervisor: p.supervisor, runs: p.runs, stream: t.stream != nil, gatheringAt: now + firstHint,
	}
	return p
}

// step asks the supervisor what to do, and does all of it but ending the transfer.
func (p *push) step(tick bool) sendcore.Decision {
	now, runs := p.clock.now(), snapshots(p.runs...)
	decision := p.supervisor.Step(now, runs)
	if decision.Start {
		for _, w := range p.runs {
			w.start()
		}
	}
	if stream := p.transfer.stream; stream != nil {
		stream.release(decision.Release)
	}
	if decision.Deadline != sendcore.Never {
		p.deadline.Reset(decision.Deadline - now)
	}
	if !tick {
		return decision
	}
	p.emitProgress()
	if p.supervisor.Started() {
		p.hints.explainLateHosts(now, runs)
		p.hints.explainSilence(now)
		return decision
	}
	p.hints.explainGathering(now, runs)
	if now-p.began > idleHashing {
		p.transfer.cache.hashEverything(nil)
	}
	return decision
}

func (p *push) emitProgress() {
	progress := twoWayProgress(p.transfer, p.runs, 0)
	runs := snapshots(p.runs...)
	progress.Expected, progress.WaitingFor = p.supervisor.Expecting(), p.hints.awaitedHosts(runs)
	switch count := sendcore.Total(runs); {
	case !p.supervisor.Started(), count.Receiving == 0 && (count.Stopped > 0 || progress.WaitingFor != ""):
		progress.Phase = Waiting
	case progress.WaitingFor != "" && p.stalledByFullBuffer(progress.Done):
		progress.Phase, progress.LimitedBy = Waiting, progress.WaitingFor // the stream keeps its start for them
	case progress.Phase == Waiting:
		progress.Phase = Sending // no receiver is left, and none is waited for
	}
	p.events.emit(progress)
}

// stalledByFullBuffer reports whether a stream can read no further, although its receivers hold all that it has.
func (p *push) stalledByFullBuffer(held int64) bool {
	t := p.transfer
	return t.stream != nil && t.stream.full() && held >= t.cache.offer().Bytes
}

// unansweredError returns the error for a push that no receiver answered.
func (p *push) unansweredError(expected int) error {
	err := fmt.Errorf("%w in %v. %s", ErrNoReceiver, p.supervisor.Waited().Round(time.Second), p.hints.likelyCauses(snapshots(p.runs...)))
	if expected > 0 {
		return fault.New(ErrIncomplete, "%w", err)
	}
	return err
}

// verdictError returns the supervisor's verdict as an error or nil, and adds the missing hosts to the summary.
func (p *push) verdictError(sum *Summary) error {
	v := p.supervisor.Verdict(snapshots(p.runs...))
	var stopped, missing []string
	for _, r := range sum.Receivers {
		if r.Outcome == Lost && r.Reason == sendcore.StoppedReason {
			stopped = append(stopped, displayName(r.Label, r.Address, r.Host))
		}
	}
	for _, i := range v.Missing {
		w := p.runs[i]
		missing = append(missing, w.host)
		sum.Receivers = append(sum.Receivers, Receiver{Address: w.dest.peer.Addr, Host: w.host, Outcome: Lost, Reason: "it never answered"})
	}
	if len(stopped) > 0 {
		v.Problems = append(v.Problems, units.Some(stopped)+" had been stopped")
	}
	if len(missing) > 0 {
		v.Problems = append(v.Problems, units.Some(missing)+" never answered")
	}
	if len(v.Problems) == 0 {
		return nil
	}
	return fmt.Errorf("%w: %s", ErrIncomplete, strings.Join(v.Problems, ", and "))
}
