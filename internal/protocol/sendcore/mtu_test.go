package sendcore

import (
	"testing"

	"downpour/internal/protocol/wire"
	"downpour/rate"
)

func TestShrink(t *testing.T) {
	hello := func(d *driver, mtu int) { d.report(1, 1, 0, 0, wire.Report{Hello: wire.Hello{MTU: mtu}}) }
	// onlySmall has a receiver hear only small packets while some large ones are sent.
	// Its last report lags behind the sender by the given number of packets.
	onlySmall := func(d *driver, large int, lag uint64) {
		report := needing(large)
		report.OnlySmall = true
		d.report(1, 1, 0, 0, report)
		d.play(10 * ms)
		d.report(1, 1, 1, 0, wire.Report{OnlySmall: true})
		d.Announce(d.now)
		d.report(1, 1, 2, d.out.seq-1-lag, wire.Report{OnlySmall: true})
	}
	smaller, at800 := wire.SmallerSymbolSize(symbolSize), wire.SymbolSize(800, envelope)
	for name, tt := range map[string]struct {
		evidence func(*driver)
		want     int
	}{
		"none":                           {func(*driver) {}, symbolSize},
		"the kernel knows the MTU":       {func(d *driver) { d.TooBig(896) }, 896},
		"the kernel does not":            {func(d *driver) { d.TooBig(symbolSize) }, smaller},
		"a receiver's small MTU":         {func(d *driver) { hello(d, 800) }, at800},
		"a receiver's large MTU":         {func(d *driver) { hello(d, 9000) }, symbolSize},
		"a receiver's unknown MTU":       {func(d *driver) { hello(d, 0) }, symbolSize},
		"the lower of two limits":        {func(d *driver) { hello(d, 800); d.TooBig(896) }, at800},
		"a black hole":                   {func(d *driver) { onlySmall(d, blackHoleTrials, 0) }, smaller},
		"too few large packets vanished": {func(d *driver) { onlySmall(d, blackHoleTrials-1, 0) }, symbolSize},
		"they may still be on their way": {func(d *driver) { onlySmall(d, blackHoleTrials, 1) }, symbolSize},
	} {
		d := newDriver(t, rate.Fixed, false)
		tt.evidence(d)
		if shrank := d.Shrink(d.now); d.Offer().SymbolSize != tt.want || shrank != (tt.want != symbolSize) {
			t.Errorf("%s: Shrink = %v with symbols of %d bytes, want %d", name, shrank, d.Offer().SymbolSize, tt.want)
		}
		if d.Shrink(d.now) {
			t.Errorf("%s: it shrank twice", name)
		}
	}
}

func TestSmallestSymbolsDoNotShrink(t *testing.T) {
	d := newDriver(t, rate.Fixed, false)
	d.TooBig(wire.MinSymbolSize)
	d.Shrink(d.now)
	if d.TooBig(wire.MinSymbolSize); d.Shrink(d.now) || d.Offer().SymbolSize != wire.MinSymbolSize {
		t.Errorf("the symbols have %d bytes", d.Offer().SymbolSize)
	}
}
