package sendcore

import (
	"net/netip"
	"testing"
	"time"

	"downpour/internal/protocol/index"
)

func TestReceiversOfEarlierTriesStillCount(t *testing.T) {
	member := func(id uint64, port uint16, state State) *Member {
		return &Member{ID: id, Address: netip.AddrPortFrom(netip.IPv6Loopback(), port), State: state}
	}
	var a Attendance
	a.Begin(0, time.Minute)
	a.End([]*Member{member(1, 1, Done), member(2, 2, Receiving), member(3, 3, Receiving), member(4, 4, Receiving)}, index.Digest{})

	a.Begin(time.Hour, time.Minute)
	if got := a.Absent(time.Hour); got != (Headcount{Receiving: 3, Done: 1}) {
		t.Errorf("at the start: %+v", got)
	}
	sameID, sameAddress := member(2, 9, Done), member(7, 3, Done)
	for range 2 {
		a.Heard(sameID)
		a.Heard(sameAddress)
	}
	if got := a.Absent(time.Hour); got != (Headcount{Receiving: 1, Done: 1}) {
		t.Errorf("after two came back: %+v", got)
	}
	for now := time.Hour; now <= time.Hour+time.Minute; now += lookEvery {
		a.Absent(now)
	}
	states := map[uint64]State{}
	for _, m := range a.End([]*Member{sameID, sameAddress}, index.Digest{}) {
		states[m.ID] = m.State
	}
	if got := a.Absent(time.Hour + time.Minute); got != (Headcount{Done: 1, Lost: 1}) || len(states) != 4 || states[4] != Lost {
		t.Errorf("after the timeout: %+v, and the states %v", got, states)
	}
}

func TestAReceiverIsOutdatedWhileItsContentIsNotTheLatest(t *testing.T) {
	first, second := index.Sum([]byte("first")), index.Sum([]byte("second"))
	var a Attendance
	a.Begin(0, time.Minute)
	a.End([]*Member{{ID: 1, State: Done}, {ID: 2, State: Failed}}, first)
	for try, content := range []index.Digest{first, second, first} {
		a.Begin(0, time.Minute)
		for _, m := range a.End(nil, content) {
			if m.Outdated != (m.ID == 1 && content == second) {
				t.Errorf("retry %d: Outdated is %v for receiver %d", try, m.Outdated, m.ID)
			}
		}
	}
}

func TestARetryDoesNotWaitAgain(t *testing.T) {
	s := NewSupervisor(0, SupervisorConfig{Destinations: make([]netip.AddrPort, 1), Expect: 5, Wait: time.Hour, Retry: true})
	if d := s.Step(gatherTime, []Snapshot{{Count: Headcount{Receiving: 1}, Held: NoMember}}); !d.Start {
		t.Errorf("got %+v", d)
	}
}
