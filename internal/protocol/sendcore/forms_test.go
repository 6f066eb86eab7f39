package sendcore

import (
	"slices"
	"testing"
	"time"

	"downpour/internal/protocol/form"
	"downpour/internal/protocol/wire"
	"downpour/rate"
)

const (
	// A block has testChunks chunks, each of which takes one symbol in a patch. Compressed, it takes packedK.
	testChunks = 32
	packedK    = 40
	// moment is long enough to send a few blocks.
	moment = 50 * time.Millisecond
)

// shrinking is content that has every form ready. It prefers the default level, and has none above form.Better.
type shrinking struct{ ready }

func (shrinking) Block(_ uint32, recipe Recipe, _ bool) (int, wire.Form, bool) {
	return testK * symbolSize, formOf(recipe), true
}

func formOf(recipe Recipe) wire.Form {
	f, symbols := wire.Form{Class: recipe.Class, Level: recipe.Level, Hash: 1, Length: symbolSize}, packedK
	if f.Level > form.Better {
		f.Level = form.Default
	}
	switch {
	case recipe == Recipe{}:
		return wire.Plain
	case f.Class == wire.ChunkList:
		symbols = 1
	case f.Class == wire.Patch:
		symbols = recipe.Missing.Count()
		for first, end := range recipe.Missing.Runs() {
			f.Hash = f.Hash*1021 + uint64(first*testChunks+end)
		}
	}
	f.Length = int32(symbols * f.SymbolSize(symbolSize))
	return f
}

// A formsDriver is a driver for members that take forms, and that report on all that has been sent.
type formsDriver struct {
	*driver
	seq uint64
}

func newFormsDriver(t *testing.T) *formsDriver {
	d := &formsDriver{driver: newDriver(t, rate.Fixed, false)}
	d.out.config.Content, d.group.timeout = shrinking{}, time.Hour
	return d
}

func (d *formsDriver) tell(id uint64, r wire.Report) {
	r.Hello.Forms, d.seq = true, d.seq+1
	d.report(id, id, d.seq, d.out.seq-1, r)
}

// A sent is consecutive symbols of one form of a block.
type sent struct {
	block   uint32
	form    wire.Form
	symbols int
}

// wantSent plays for some time, and checks all the symbols that leave.
func (d *formsDriver) wantSent(duration time.Duration, want ...sent) {
	d.t.Helper()
	d.bursts = nil
	d.play(duration)
	var got []sent
	for _, b := range d.bursts {
		if last := len(got) - 1; b.Kind == wire.KindAnnouncement {
			continue
		} else if last < 0 || got[last].block != b.Number || got[last].form != b.Form {
			got = append(got, sent{b.Number, b.Form, 0})
		}
		got[len(got)-1].symbols += b.Count
	}
	if !slices.Equal(got, want) {
		d.t.Fatalf("sent %+v, want %+v", got, want)
	}
}

func packedAt(level uint8) wire.Form { return formOf(Recipe{Level: level}) }

func wanting(first, end uint32) wire.Report {
	return wire.Report{Blocks: []wire.Need{{First: first, End: end}}}
}

// short returns the report of a member that has some symbols of a form of block 3.
func short(f wire.Form, symbols int) wire.Report {
	r := needing(symbols)
	r.Blocks[0].Form = f.Tag()
	return r
}

func TestAMemberIsSentMoreOfTheFormThatItHasBegun(t *testing.T) {
	foreign := wire.Form{Level: form.Default, Hash: 99}
	for name, c := range map[string]struct {
		has  wire.Form
		need int
		want sent
	}{
		"the usual level":               {packedAt(form.Default), 10, sent{3, packedAt(form.Default), 10}},
		"another level":                 {packedAt(form.Fastest), 10, sent{3, packedAt(form.Fastest), 10}},
		"another encoder's":             {foreign, 10, sent{3, packedAt(form.Default), packedK}},
		"a level that it does not have": {wire.Form{Level: wire.MaxLevel, Hash: 1}, 10, sent{3, packedAt(form.Default), packedK}},
		"nearly all plain symbols":      {wire.Plain, 10, sent{3, wire.Plain, 10}},
		"a few plain symbols":           {wire.Plain, packedK + 10, sent{3, packedAt(form.Default), packedK + 10}},
	} {
		t.Run(name, func(t *testing.T) {
			d := newFormsDriver(t)
			d.tell(1, short(c.has, c.need))
			d.wantSent(moment, c.want)
		})
	}
}

func TestRivalFormsOfABlockTakeTurns(t *testing.T) {
	d, first, second := newFormsDriver(t), packedAt(form.Fastest), packedAt(form.Better)
	d.tell(1, short(first, 10))
	d.tell(2, short(second, 20))
	d.wantSent(moment, sent{3, first, 10})
	d.tell(2, short(second, 20))
	d.wantSent(moment, sent{3, second, 20})
}

func TestABlockWhoseFormWasOfNoUseGoesPlain(t *testing.T) {
	d, packed := newFormsDriver(t), packedAt(form.Default)
	d.tell(1, short(packed, 10))
	r := wanting(3, 5)
	r.Plain = []wire.Need{{First: 3, End: 4}}
	d.tell(2, r)
	d.wantSent(moment, sent{3, wire.Plain, testK}, sent{4, packed, packedK})
	d.tell(1, short(packed, 10))
	d.wantSent(moment, sent{3, wire.Plain, testK})
}

func TestTheRunIsPlainWhileAMemberTakesNoForms(t *testing.T) {
	d := newFormsDriver(t)
	d.tell(1, short(packedAt(form.Default), 10))
	d.tell(2, searching(testBlocks, patchNeed(5, 0, 4)))
	d.report(3, 3, 0, 0, wanting(0, 1))
	d.wantSent(moment, sent{0, wire.Plain, testK})
	d.tell(2, searching(testBlocks, patchNeed(5, 0, 4)))
	d.wantSent(moment)
	d.report(3, 3, 1, 0, wire.Report{Done: true})
	d.tell(1, wanting(1, 2))
	d.wantSent(moment, sent{1, packedAt(form.Default), packedK})
}

func TestAnUpdaterWithLessToGoDoesNotWaitForTheCursor(t *testing.T) {
	const last = testBlocks - 1
	whole, mostly := wanting(last, last+1), searching(testBlocks, patchNeed(last, 1, testChunks))
	for name, c := range map[string]struct {
		report   wire.Report
		updating bool
		held     uint32
		first    uint32
	}{
		"a new block":                {whole, true, last, last},
		"a block that is mostly new": {mostly, true, last, last},
		"it has as much to go":       {whole, true, 1, 0},
		"it is not updating":         {whole, false, last, 0},
	} {
		d := newFormsDriver(t)
		d.tell(1, wanting(0, testBlocks))
		c.report.Updating, c.report.Held = c.updating, c.held
		d.tell(2, c.report)
		d.bursts = nil
		symbols := d.play(time.Second)
		first := d.bursts[slices.IndexFunc(d.bursts, func(b Burst) bool { return b.Kind == wire.KindForm })]
		if first.Number != c.first || symbols != testBlocks*packedK {
			t.Errorf("%s: block %d went first, and %d symbols in all", name, first.Number, symbols)
		}
	}
}
