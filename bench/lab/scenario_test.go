//go:build linux

package main

import (
	"errors"
	"math"
	"strings"
	"testing"
	"time"
)

func TestLimit(t *testing.T) {
	// At -nic 100, this payload takes ten seconds.
	const tenSeconds = "custom -mib 115.90242 "
	for line, want := range map[string]float64{
		"clean":                                            4.4175,
		"crowd":                                            6.9024,
		"flat-out":                                         0,
		tenSeconds + "-nic 100":                            10,
		tenSeconds + "-nic 100 -loss 50":                   20,
		tenSeconds + "-nic 100 -slow 10":                   100,
		tenSeconds + "-path 200 -policer 100":              10,
		tenSeconds + "-nic 100 -halve-for 4s":              12,
		tenSeconds + "-nic 100 -halve-for 1h":              20,
		tenSeconds + "-nic 100 -halve-for 1h -halve-at 8s": 12,
		tenSeconds + "-nic 200 -halve-for 4s -policer 100": 10,
	} {
		args := strings.Fields(line)
		h, err := parseTrial(args[0], args)
		if got := h.scenario.limit(h.scenario.Slow); err != nil || math.Abs(got-want) > 0.001 {
			t.Errorf("%s: the limit is %.4f s, want %.4f (%v)", line, got, want, err)
		}
	}
}

func TestFlagsChangeOnlyWhatTheyName(t *testing.T) {
	h, err := parseTrial("satellite", strings.Fields("-loss 0 satellite wan -receivers 1"))
	s := h.scenario
	if err != nil || s.Loss != 0 || s.Path != 30 || s.Queue != 300*time.Millisecond || h.tools[1].name != "tcp-bbr" {
		t.Errorf("got %+v, %v", s, err)
	}
}

func TestImpossibleScenarios(t *testing.T) {
	for _, line := range []string{"nameless", "custom -one-way", "wan -loss 100", "wan -receivers 0", "wan -mib 0", "wan -tools nameless",
		"wan -jitter -1ms", "wan -burst-loss 100", "wifi -burst-length 0.5", "wan -reorder 100", "real -files 2"} {
		args := strings.Fields(line)
		if _, err := parseTrial(args[0], args); !errors.Is(err, errUsage) {
			t.Errorf("%s: got %v", line, err)
		}
	}
}

func TestFairTakesAScenariosPath(t *testing.T) {
	tests, err := parseFair(strings.Fields("shallow -path 20 mobile -window 3s"))
	if err != nil || len(tests) != 2 {
		t.Fatal(tests, err)
	}
	c := tests[1]
	if s := c.scenario; s.Path != 20 || s.Jitter != 25*ms || s.Receivers != 2 || c.window != 3*time.Second {
		t.Errorf("got %+v", c)
	}
}

func TestJain(t *testing.T) {
	if even, skewed, starved := jain(5, 5), jain(1, 3), jain(0, 9); even != 1 || skewed != 0.8 || starved != 0.5 {
		t.Errorf("got %v, %v and %v", even, skewed, starved)
	}
}
