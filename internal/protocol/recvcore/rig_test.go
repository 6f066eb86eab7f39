package recvcore

import (
	"bytes"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"downpour/internal/protocol/recvcore/admission"
)

const (
	mib     = 1 << 20
	timeout = time.Minute
	// maxRounds is far more rounds of jobs than one packet or one deadline leads to.
	maxRounds = 100
)

// A rig drives a core in virtual time, in which a job takes none. It keeps all that comes out.
type rig struct {
	t      testing.TB
	config Config
	core   *Core
	disk   *disk
	// Jobs for which hold says yes are not carried out until release.
	hold func(Job) bool
	held []Job

	now, deadline time.Duration
	senders       uint64
	jobs          []Job
	events        []Event
	packets       []Outgoing
}

func configFor(policy admission.Policy) Config {
	return Config{
		Policy: policy, Timeout: timeout, Memory: 16 * mib, Workers: 2,
		Random: rand.New(rand.NewPCG(1, 2)).Uint64, LikelyCauses: func(causes []string) string { return strings.Join(causes, "; ") },
	}
}

func newRig(t testing.TB, policy admission.Policy) *rig {
	return startRig(t, configFor(policy), newDisk())
}

func startRig(t testing.TB, config Config, d *disk) *rig {
	r := &rig{t: t, config: config, core: New(config), disk: d}
	r.advance()
	return r
}

// advance advances the core, and carries out its jobs, until it asks for no more.
func (r *rig) advance() {
	for range maxRounds {
		out := r.core.Advance(r.now)
		if r.deadline = out.Deadline; r.deadline <= r.now {
			r.t.Fatalf("the deadline stays at %v, so a driver would spin", r.now)
		}
		r.events, r.jobs = append(r.events, out.Events...), append(r.jobs, out.Jobs...)
		for _, p := range out.Packets {
			r.packets = append(r.packets, Outgoing{bytes.Clone(p.Data), p.To})
		}
		if len(out.Jobs) == 0 {
			return
		}
		for _, job := range out.Jobs {
			if r.hold != nil && r.hold(job) {
				r.held = append(r.held, job)
			} else {
				r.core.Done(r.now, job, r.disk.carryOut(job))
			}
		}
	}
	r.t.Fatalf("the core does not stop asking for jobs, such as %T", r.jobs[len(r.jobs)-1])
}

// is reports whether a job is of one kind.
func is[Kind Job](job Job) bool {
	_, ok := job.(Kind)
	return ok
}

// release holds no more jobs, and ends those that were held: with err if that is not nil.
func (r *rig) release(err error) {
	held := r.held
	r.hold, r.held = nil, nil
	for _, job := range held {
		if err != nil {
			r.core.Done(r.now, job, err)
		} else {
			r.core.Done(r.now, job, r.disk.carryOut(job))
		}
	}
	r.advance()
}

// wait lets time pass, in which these senders go on announcing their runs.
func (r *rig) wait(d time.Duration, senders ...*sender) {
	const announceEvery = 500 * time.Millisecond
	for end, next := r.now+d, r.now+announceEvery; r.now < end && !r.core.Over(); {
		r.now = min(r.deadline, next, end)
		if r.advance(); r.now == next {
			next += announceEvery
			for _, s := range senders {
				s.announce()
			}
		}
	}
}

// stop stops the core, which must then end within a second, with all of its workers back.
func (r *rig) stop() {
	r.t.Helper()
	r.core.Stop()
	r.release(nil)
	if r.wait(time.Second); !r.core.Over() || r.core.shared.working != 0 {
		r.t.Errorf("after Stop, Over is %v and %d blocks have a worker", r.core.Over(), r.core.shared.working)
	}
}

// only returns the jobs or the events of one kind.
func only[Kind, T any](all []T) (found []Kind) {
	for _, one := range all {
		if kind, ok := any(one).(Kind); ok {
			found = append(found, kind)
		}
	}
	return found
}

func wantCount[Kind, T any](t testing.TB, all []T, want int) {
	t.Helper()
	if got := only[Kind](all); len(got) != want {
		t.Errorf("there are %d of %T, want %d", len(got), *new(Kind), want)
	}
}

func (r *rig) wantOneNotice(text string) {
	r.t.Helper()
	got, notices := 0, only[Notice](r.events)
	for _, n := range notices {
		if strings.Contains(n.Message, text) {
			got++
		}
	}
	if got != 1 {
		r.t.Errorf("%d notices say %q: %q", got, text, notices)
	}
}

// wantOutcomes checks all Finished events so far. Each must have an error with its text, or none if that is empty.
func (r *rig) wantOutcomes(texts ...string) []Finished {
	r.t.Helper()
	var errs []error
	finished := only[Finished](r.events)
	ok := len(finished) == len(texts)
	for i, f := range finished {
		errs = append(errs, f.Err)
		ok = ok && (f.Err == nil) == (texts[i] == "") && (f.Err == nil || strings.Contains(f.Err.Error(), texts[i]))
	}
	if !ok {
		r.t.Fatalf("the outcomes are %v, want %q", errs, texts)
	}
	return finished
}

// wantWritten checks that these contents were written, and nothing else.
func (r *rig) wantWritten(contents ...*content) {
	r.t.Helper()
	var want []byte
	for _, c := range contents {
		want = append(want, bytes.Join(c.blocks, nil)...)
	}
	if !bytes.Equal(r.disk.written, want) {
		r.t.Errorf("%d bytes were written that start with %.10q, want %d with %.10q", len(r.disk.written), r.disk.written, len(want), want)
	}
}

// wantTold checks that a sender was told of a failure with this text, or of a success if that is empty.
func (s *sender) wantTold(text string) {
	s.rig.t.Helper()
	if report := s.lastReport(); report.Done != (text == "") || report.Failed == report.Done || !strings.Contains(report.Reason, text) {
		s.rig.t.Errorf("the sender was told Done %v, Failed %v and %q, want %q", report.Done, report.Failed, report.Reason, text)
	}
}
