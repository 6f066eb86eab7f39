package rate

import (
	"bytes"
	"testing"
)

var (
	example = Feedback{
		Highest: 300, arrivedAt: 0x01020304, hold: 0x0506, window: 0x0708, arrivals: 0x090a, capacity: 0x0b,
		lost: 0x0c0d0e, runs: 0x0f1011, overruns: 0x1213, pairs: 0x1415, pairTime: 0x161718,
	}
	exampleWire = []byte{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 0xac, 2}
)

func TestWireForm(t *testing.T) {
	if got := example.Append(nil); !bytes.Equal(got, exampleWire) {
		t.Errorf("got % x", got)
	}
	if got, rest, err := ParseFeedback(append(bytes.Clone(exampleWire), 'x')); got != example || string(rest) != "x" || err != nil {
		t.Errorf("got %+v, %q, %v", got, rest, err)
	}
	for n := range exampleWire {
		if _, _, err := ParseFeedback(exampleWire[:n]); err == nil {
			t.Errorf("accepted %d bytes", n)
		}
	}
}

func TestCompact(t *testing.T) {
	for v := int64(0); v < 1<<42; v += v/100 + 1 {
		if got := compactOf(v, mantissaBits+1).value(); got > v || got < v-v/2048 {
			t.Fatalf("%d became %d", v, got)
		}
	}
}

func TestCountersWrap(t *testing.T) {
	before, after := uint24Of(1<<24-2), uint24Of(1<<24+3)
	if after.since(before) != 5 || before.since(after) != -5 {
		t.Errorf("got %d and %d, want 5 and -5", after.since(before), before.since(after))
	}
}

func FuzzParseFeedback(f *testing.F) {
	f.Add(exampleWire)
	f.Add(bytes.Repeat([]byte{0xff}, 40))
	f.Fuzz(func(t *testing.T, b []byte) {
		parsed, _, err := ParseFeedback(b)
		if err != nil {
			return
		}
		if again, rest, err := ParseFeedback(parsed.Append(nil)); again != parsed || len(rest) > 0 || err != nil {
			t.Errorf("%+v became %+v, %v", parsed, again, err)
		}
	})
}
