package netsim

import (
	"time"

	"downpour/internal/protocol/carousel"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/sendcore"
	"downpour/internal/protocol/wire"
	"downpour/rate"
)

const (
	// What a block costs the sender, on one core.
	readTime  = time.Millisecond
	solveTime = 3 * time.Millisecond

	// These follow from the default memory, as in package sender.
	readAhead      = index.RecordsPerPage + 4
	residentBlocks = 128
	streamBlocks   = 76

	passFailure = 1e-6
)

func (s *Scenario) blocks() uint32 { return uint32((s.Bytes + index.BlockSize - 1) / index.BlockSize) }

func (s *Scenario) blockLength(block uint32) int {
	return int(min(s.Bytes-int64(block)*index.BlockSize, index.BlockSize))
}

// sourceSymbols returns how many symbols the blocks have, without those of zeros.
func (s *Scenario) sourceSymbols(symbolSize int) (symbols int64) {
	for block := range s.blocks() {
		if !s.Zeros.Has(block) {
			symbols += int64(wire.Symbols(s.blockLength(block), symbolSize))
		}
	}
	return symbols
}

// content is a sendcore.Content whose blocks take time to read, to pack and to solve.
type content struct {
	world  *World
	offer  wire.Offer
	packer *packer
	// wake has the sender look again at some time.
	wake func(time.Duration)
	// readyAt is when each form of a block is made, and when it is solved. The worker is busy until freeAt.
	readyAt map[preparation]time.Duration
	freeAt  time.Duration
	// oldest is the first block that a stream still has, and madeAt when it made its last.
	oldest uint32
	madeAt time.Duration
}

type preparation struct {
	block uint32
	packing
	solved bool
}

func (w *World) newContent(wake func(time.Duration)) *content {
	o := w.index.offer
	o.SymbolSize, o.OneWay, o.Loop = wire.SymbolSize(mtu, envelope), w.OneWay != nil, w.OneWay != nil && w.OneWay.Loop
	if w.Stream {
		o.Bytes, o.Blocks, o.Ended, o.End = 0, 0, false, index.Digest{}
	}
	return &content{world: w, offer: o, packer: w.newPacker(), wake: wake, readyAt: map[preparation]time.Duration{}}
}

// Page implements sendcore.Content.
func (c *content) Page(number uint32) (length int, ready bool) {
	if number >= c.offer.PagesBefore(c.offer.Blocks) {
		return 0, false
	}
	return len(c.world.index.pages[number]), true
}

// Block implements sendcore.Content.
func (c *content) Block(number uint32, recipe sendcore.Recipe, repair bool) (length int, form wire.Form, ready bool) {
	switch now := c.world.Clock.Now(); {
	case number >= c.offer.Blocks || number < c.oldest:
		return 0, wire.Plain, false
	case c.world.Zeros.Has(number):
		return 0, wire.Plain, true
	default:
		made := c.packer.pack(number, recipe)
		at := c.prepare(preparation{number, made, repair}, now)
		if at > now {
			c.wake(at)
		}
		return c.world.blockLength(number), made.form, at <= now
	}
}

// Prefetch implements sendcore.Content.
func (c *content) Prefetch(numbers []uint32, recipe sendcore.Recipe, repair bool) {
	for _, number := range numbers {
		if number < c.offer.Blocks {
			p := preparation{number, c.packer.pack(number, recipe), repair}
			c.freeAt = max(c.freeAt, c.prepare(p, max(c.freeAt, c.world.Clock.Now())))
		}
	}
}

// SetLink implements sendcore.Content.
func (c *content) SetLink(link rate.Rate) { c.packer.effort.SetLink(c.world.Clock.Now(), link) }

// Ahead implements sendcore.Content.
func (c *content) Ahead() int { return readAhead }

// prepare returns when p is ready, and begins it at start if nobody has yet.
func (c *content) prepare(p preparation, start time.Duration) time.Duration {
	at, begun := c.readyAt[p]
	if !begun {
		if at = start + readTime + p.took; p.solved {
			at = max(start, c.prepare(preparation{p.block, p.packing, false}, start)) + solveTime
		}
		c.readyAt[p] = at
	}
	return at
}

// grow lets a stream make the blocks that it has the time and the room for. held says which are no longer needed.
func (c *content) grow(held func() uint32) {
	w, o := c.world, &c.offer
	for o.Blocks < w.blocks() {
		length := w.blockLength(o.Blocks)
		if due := c.madeAt + timeFor(float64(length), w.Source); due > w.Clock.Now() {
			c.wake(due)
			return
		}
		if o.Blocks-c.oldest == streamBlocks {
			if held() <= c.oldest {
				return
			}
			c.oldest++
		}
		o.Blocks, o.Bytes, c.madeAt = o.Blocks+1, o.Bytes+int64(length), w.Clock.Now()
	}
	o.Ended, o.End = true, w.index.offer.End
}

// schedule plans a one-way pass of files, for an outage of so many slots.
func (c *content) schedule(burst int) *carousel.Schedule {
	w, o := c.world, &c.offer
	plan := carousel.Config{
		Loss: w.OneWay.Loss, Burst: burst, Loop: w.OneWay.Loop,
		Failure: passFailure, Resident: residentBlocks, Seed: w.random.Uint64(),
	}
	for number := range o.PageLimit() {
		length := len(w.index.pages[number])
		page := carousel.Object{Number: number, Symbols: int32(wire.Symbols(length, o.PageSymbolSize(length)))}
		if first, end := o.BlocksOf(number); first < end {
			plan.Records = append(plan.Records, carousel.Record{Object: page, FirstBlock: first})
		} else {
			plan.Pages = append(plan.Pages, page)
		}
	}
	for block := range o.Blocks {
		if !w.Zeros.Has(block) {
			symbols := wire.Symbols(w.blockLength(block), o.SymbolSize)
			plan.Blocks = append(plan.Blocks, carousel.Object{Number: block, Symbols: int32(symbols)})
		}
	}
	return carousel.New(plan)
}
