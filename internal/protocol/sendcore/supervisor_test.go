package sendcore

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"downpour/internal/protocol/wire"
	"downpour/rate"
)

const (
	ms = time.Millisecond
	// began is not 0, so that a wait which is counted from the wrong origin shows.
	began = time.Hour
)

var (
	multicast = netip.MustParseAddrPort("233.252.0.1:9")
	hostA     = netip.MustParseAddrPort("192.0.2.1:9")
	hostB     = netip.MustParseAddrPort("192.0.2.2:9")

	toGroup = []netip.AddrPort{multicast}
	toHosts = []netip.AddrPort{hostA, hostB}
)

// counts has a headcount for each destination.
type counts []Headcount

func (c counts) snapshots() (runs []Snapshot) {
	for _, count := range c {
		runs = append(runs, Snapshot{Count: count, Held: NoMember})
	}
	return runs
}

func TestSupervisorStartsAndEnds(t *testing.T) {
	var (
		one, two = Headcount{Receiving: 1}, Headcount{Receiving: 2}
		done     = Headcount{Done: 1}

		wait   = Decision{Deadline: Never}
		start  = Decision{Start: true, Deadline: Never}
		end    = Decision{End: true, Deadline: Never}
		giveUp = Decision{End: true, GaveUp: true, Deadline: Never}
	)
	until := func(at time.Duration) Decision { return Decision{Deadline: began + at} }
	startUntil := func(at time.Duration) Decision { return Decision{Start: true, Deadline: began + at} }
	type step struct {
		at     time.Duration
		counts counts
		want   Decision
	}
	tests := map[string]struct {
		config SupervisorConfig
		steps  []step
	}{
		"with no limit it waits for ever": {
			SupervisorConfig{Destinations: toGroup},
			[]step{{0, counts{{}}, wait}, {1000 * time.Hour, counts{{}}, wait}},
		},
		"the longest limits do not overflow": {
			SupervisorConfig{Destinations: toGroup, Wait: Never, Patience: Never},
			[]step{{0, counts{{}}, wait}, {ms, counts{one}, wait}},
		},
		"it gives up after Wait": {
			SupervisorConfig{Destinations: toGroup, Wait: 50 * ms, Patience: 90 * ms},
			[]step{{49 * ms, counts{{}}, until(50 * ms)}, {50 * ms, counts{{}}, giveUp}},
		},
		"it gives up after Patience": {
			SupervisorConfig{Destinations: toGroup, Wait: 90 * ms, Patience: 50 * ms},
			[]step{{49 * ms, counts{{}}, until(50 * ms)}, {50 * ms, counts{{}}, giveUp}},
		},
		"a group is gathered from its first join": {
			SupervisorConfig{Destinations: toGroup, Patience: 50 * ms},
			[]step{
				{10 * ms, counts{one}, until(10*ms + gatherTime)},
				{90 * ms, counts{two}, until(10*ms + gatherTime)},
				{10*ms + gatherTime, counts{two}, start},
				{time.Second, counts{two}, wait},
			},
		},
		"named hosts start as soon as all have answered": {
			SupervisorConfig{Destinations: toHosts},
			[]step{{0, counts{one, {}}, until(gatherTime)}, {ms, counts{one, one}, start}},
		},
		"a silent host holds up only the end, from the latest join": {
			SupervisorConfig{Destinations: toHosts, Timeout: time.Minute},
			[]step{
				{time.Hour, counts{one, {}}, until(time.Hour + gatherTime)},
				{time.Hour + gatherTime, counts{one, {}}, startUntil(time.Hour + time.Minute)},
				{time.Hour + time.Minute - ms, counts{done, {}}, until(time.Hour + time.Minute)},
				{time.Hour + time.Minute, counts{done, {}}, end},
			},
		},
		"a late host is served after the others are done": {
			SupervisorConfig{Destinations: toHosts, Timeout: time.Minute},
			[]step{
				{0, counts{one, {}}, until(gatherTime)},
				{gatherTime, counts{done, {}}, startUntil(time.Minute)},
				{2 * time.Second, counts{done, one}, wait},
				{time.Hour, counts{done, done}, end},
			},
		},
		"Wait takes the place of Timeout for a late host": {
			SupervisorConfig{Destinations: toHosts, Wait: time.Hour, Timeout: time.Minute},
			[]step{
				{ms, counts{one, {}}, until(ms + gatherTime)},
				{ms + gatherTime, counts{done, {}}, startUntil(time.Hour)},
				{time.Hour, counts{done, {}}, end},
			},
		},
		"a receiver that was stopped holds up the end": {
			SupervisorConfig{Destinations: toHosts},
			[]step{{0, counts{one, one}, start}, {ms, counts{done, {Stopped: 1}}, wait}, {2 * ms, counts{done, {Lost: 1}}, end}},
		},
		"a receiver that was stopped is not there for Expect": {
			SupervisorConfig{Destinations: toGroup, Expect: 2},
			[]step{{0, counts{{Receiving: 1, Stopped: 1}}, wait}, {ms, counts{two}, start}},
		},
		"a group beside a host is still gathered": {
			SupervisorConfig{Destinations: []netip.AddrPort{hostA, multicast}},
			[]step{{0, counts{one, one}, until(gatherTime)}},
		},
		"Expect counts over all destinations, and cuts Wait short": {
			SupervisorConfig{Destinations: toHosts, Expect: 3, Wait: time.Minute},
			[]step{{0, counts{one, one}, until(time.Minute)}, {ms, counts{two, one}, start}},
		},
		"Expect counts the done and the failed, but not the lost": {
			SupervisorConfig{Destinations: toGroup, Expect: 2},
			[]step{
				{0, counts{{Done: 1, Lost: 1}}, wait},
				{time.Hour, counts{{Done: 1, Lost: 1, Failed: 1}}, Decision{Start: true, End: true, Deadline: Never}},
			},
		},
		"Wait gathers a group until it runs out": {
			SupervisorConfig{Destinations: toGroup, Wait: time.Second},
			[]step{{ms, counts{one}, until(time.Second)}, {time.Second, counts{two}, start}},
		},
		"Patience for the expected starts again with each join": {
			SupervisorConfig{Destinations: toGroup, Expect: 3, Patience: 50 * ms},
			[]step{
				{10 * ms, counts{one}, until(60 * ms)},
				{40 * ms, counts{two}, until(90 * ms)},
				{60 * ms, counts{two}, until(90 * ms)},
				{90 * ms, counts{two}, start},
			},
		},
		"it ends when no destination has a receiver left": {
			SupervisorConfig{Destinations: toHosts},
			[]step{
				{0, counts{two, one}, start},
				{ms, counts{{Done: 1, Failed: 1}, one}, wait},
				{2 * ms, counts{{Done: 1, Failed: 1}, {Lost: 1}}, end},
			},
		},
	}
	for name, tt := range tests {
		s, started := NewSupervisor(began, tt.config), false
		deadline, before := Never, counts(nil)
		for _, step := range tt.steps {
			for deadline < began+step.at {
				deadline = s.Step(deadline, before.snapshots()).Deadline
			}
			got := s.Step(began+step.at, step.counts.snapshots())
			if deadline, before = got.Deadline, step.counts; deadline != Never {
				got.Deadline = began + step.at + s.WaitLeft()
			}
			if started = started || step.want.Start; got != step.want || s.Started() != started {
				t.Errorf("%s: at %v got %+v, want %+v; started is %v", name, step.at, got, step.want, s.Started())
			}
		}
	}
}

func TestPullStartsAtOnceAndEndsWithItsPuller(t *testing.T) {
	for _, last := range []Headcount{{Done: 1}, {Failed: 1}, {Lost: 1}} {
		s := NewPullSupervisor(began, hostA)
		if d := s.Step(began, counts{{Receiving: 1}}.snapshots()); !d.Start || d.End {
			t.Errorf("after the first report: %+v", d)
		}
		if d := s.Step(began+ms, counts{last}.snapshots()); !d.End {
			t.Errorf("with %+v: %+v", last, d)
		}
	}
}

func TestExpectedReceiversOfEachRun(t *testing.T) {
	for expect, want := range map[int][2]int{0: {1, 0}, 5: {5, 5}} {
		s := NewSupervisor(began, SupervisorConfig{Destinations: []netip.AddrPort{hostA, multicast}, Expect: expect})
		if got := [2]int{s.Expected(0), s.Expected(1)}; got != want {
			t.Errorf("with Expect %d a host and a group expect %v, want %v", expect, got, want)
		}
	}
}

func TestStreamIsReleasedUpToTheSlowestReceiver(t *testing.T) {
	s := NewSupervisor(began, SupervisorConfig{Destinations: toHosts})
	for _, step := range []struct {
		name       string
		a, b, want uint32
	}{
		{"nobody has come", NoMember, NoMember, 0},
		{"one receiver", 7, NoMember, 7},
		{"a late one", 9, 3, 3},
		{"the other is slower", 9, 12, 9},
		{"both are gone", NoMember, NoMember, 9},
	} {
		if got := s.Step(began, []Snapshot{{Headcount{Receiving: 1}, step.a}, {Headcount{Receiving: 1}, step.b}}).Release; got != step.want {
			t.Errorf("%s: released up to %d, want %d", step.name, got, step.want)
		}
	}
}

func TestStreamKeepsItsStartForALateHost(t *testing.T) {
	s := NewSupervisor(began, SupervisorConfig{Destinations: []netip.AddrPort{hostA, hostB, multicast}, Timeout: time.Second})
	runs := []Snapshot{{Headcount{Receiving: 1}, 7}, {Held: NoMember}, {Held: NoMember}}
	now := began
	for now < began+time.Second {
		d := s.Step(now, runs)
		if d.Release != 0 {
			t.Fatalf("after %v it released %d blocks that the late host needs", now-began, d.Release)
		}
		now = d.Deadline
	}
	if got := s.Step(now, runs).Release; got != 7 {
		t.Errorf("once the host is given up it released %d blocks, want 7", got)
	}
	runs[0].Held, runs[2] = 9, Snapshot{Headcount{Receiving: 1}, 9}
	if got := s.Step(now, runs).Release; got != 9 {
		t.Errorf("a later join held the stream at %d for a host that was given up", got)
	}
}

func TestTimeSpentFrozenShortensNoWait(t *testing.T) {
	const limit, freeze = 10 * time.Second, time.Hour
	one := Headcount{Receiving: 1}
	for name, tt := range map[string]struct {
		config SupervisorConfig
		counts counts
	}{
		"Wait for the first":        {SupervisorConfig{Destinations: toGroup, Wait: limit}, counts{{}}},
		"Patience for the first":    {SupervisorConfig{Destinations: toGroup, Patience: limit}, counts{{}}},
		"Wait for the expected":     {SupervisorConfig{Destinations: toGroup, Expect: 2, Wait: limit}, counts{one}},
		"Patience for the expected": {SupervisorConfig{Destinations: toGroup, Expect: 2, Patience: limit}, counts{one}},
		"Timeout for a host":        {SupervisorConfig{Destinations: toHosts, Timeout: limit}, counts{one, {}}},
	} {
		s, runs := NewSupervisor(began, tt.config), tt.counts.snapshots()
		s.Step(began, runs)
		var last time.Duration
		for now := began + freeze; now != Never; now = s.Step(now, runs).Deadline {
			last = now
		}
		if after := last - began - freeze; after < limit-lookEvery || after > limit || s.Waited() != limit {
			t.Errorf("%s: it went on for %v after the freeze, and says that it waited %v", name, after, s.Waited())
		}
	}
}

func TestSnapshotLeavesOutAReceiverThatMissedTheStream(t *testing.T) {
	d := newDriver(t, rate.Fixed, true)
	d.Forget(5)
	d.report(1, 1, 0, 0, wire.Report{Held: 8})
	d.report(2, 2, 0, 0, wire.Report{Held: 4})
	d.report(3, 3, 0, 0, wire.Report{Held: 6, Failed: true})
	if got, want := d.Snapshot(), (Snapshot{Count: Headcount{Receiving: 2, Failed: 1}, Held: 8}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestVerdict(t *testing.T) {
	done := Headcount{Done: 1}
	tests := map[string]struct {
		config   SupervisorConfig
		counts   counts
		problems string
		missing  []int
	}{
		"all are done":          {SupervisorConfig{Destinations: toHosts}, counts{done, done}, "", nil},
		"failed and lost":       {SupervisorConfig{Destinations: toGroup}, counts{{Done: 1, Failed: 1, Lost: 1}}, "2 of 3 did not", nil},
		"joined while closing":  {SupervisorConfig{Destinations: toGroup}, counts{{Done: 1, Receiving: 1}}, "1 of 2 did not", nil},
		"too few":               {SupervisorConfig{Destinations: toGroup, Expect: 2}, counts{done}, "only 1 of the 2 expected came", nil},
		"a silent host":         {SupervisorConfig{Destinations: toHosts}, counts{done, {}}, "", []int{1}},
		"Expect excuses a host": {SupervisorConfig{Destinations: toHosts, Expect: 1}, counts{done, {}}, "", nil},
		"a silent group":        {SupervisorConfig{Destinations: []netip.AddrPort{hostA, multicast}}, counts{done, {}}, "", nil},
		"several problems":      {SupervisorConfig{Destinations: toHosts}, counts{{}, {Failed: 1}}, "1 of 1 did not", []int{0}},
	}
	for name, tt := range tests {
		v := NewSupervisor(began, tt.config).Verdict(tt.counts.snapshots())
		if strings.Join(v.Problems, "; ") != tt.problems || !slices.Equal(v.Missing, tt.missing) {
			t.Errorf("%s: got %+v, want %q and %v", name, v, tt.problems, tt.missing)
		}
	}
}
