//go:build linux

package main

import (
	"strings"
	"testing"
)

func TestPublishedTrials(t *testing.T) {
	all, err := publishedTrials(nil, "downpour,peers")
	if err != nil || len(all) != len(published) {
		t.Fatalf("got %d trials, %v", len(all), err)
	}
	chosen, err := publishedTrials([]string{"crowd", "memory-large"}, "peers")
	if got := toolsOf(chosen); err != nil || len(got) != 2 || got[0].name != "udpcast-fec" || got[1].name != "tcp-cubic" {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestMedianCountsAFailureAsSlow(t *testing.T) {
	if r := median([]result{{Seconds: 9}, {Seconds: 1, Failed: "crashed"}, {Seconds: 8}}); r.Seconds != 9 {
		t.Errorf("got %+v", r)
	}
}

func TestOnlyAFinishedRunShowsFigures(t *testing.T) {
	policer, err := scenarioNamed("policer")
	if err != nil {
		t.Fatal(err)
	}
	done := result{Seconds: 21, Limit: 20, OwnLoss: 1.5, SenderCPUPerGiB: 7, ReceiverCPUPerGiB: 3, ReceiverRSS: 40 << 20}
	failed, timedOut := done, done
	failed.Failed, timedOut.Failed, timedOut.TimedOut = "a wrong byte", "not done", true
	for want, r := range map[string]result{
		"21.00 s|1.05|1.5%|7.0|3.0|40 MiB": done,
		"failed|||||":                      failed,
		"over 21 s|||||":                   timedOut,
		"not run|||||":                     {Skipped: "no driver"},
	} {
		if got := strings.Join(r.cells(policer), "|"); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
