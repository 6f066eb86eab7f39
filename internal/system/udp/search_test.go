package udp

import (
	"net/netip"
	"testing"
	"time"
)

func TestSearchGoesRoundUntilAnAnswer(t *testing.T) {
	a, b, c := at("10.0.0.1", 9), at("10.0.0.2", 9), at("fd00::1", 9)
	fallbacks := map[netip.AddrPort][]netip.AddrPort{a: {b, c}}
	if got := newSearches(fallbacks, netip.IPv4Unspecified())[a].possible(); len(got) != 2 {
		t.Errorf("an IPv4 socket would try %v", got)
	}
	s, now := newSearches(fallbacks, netip.IPv6Unspecified())[a], time.Unix(1, 0)
	expectAfter := func(wait time.Duration, want netip.AddrPort) {
		t.Helper()
		if now = now.Add(wait); s.try(now) != want {
			t.Fatalf("tried %v, want %v", s.try(now), want)
		}
	}
	expectAfter(0, a)
	expectAfter(answerWait/2, a)
	expectAfter(answerWait/2, b)
	s.failed(a)
	expectAfter(0, b)
	s.failed(b)
	expectAfter(0, c)
	expectAfter(answerWait, a)

	s.answered(c) // late
	s.answered(b)
	s.failed(c)
	expectAfter(time.Hour, c)
}
