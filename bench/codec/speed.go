package main

import (
	"flag"
	"fmt"
	"slices"
	"time"

	"downpour/internal/base/gf256"
)

// minRounds keeps the median meaningful when one round is slow.
const minRounds = 5

// decodeLosses are the shares of source symbols lost in the decode columns.
var decodeLosses = []float64{0.01, 0.05, 0.1, 1}

func runSpeed(flags *flag.FlagSet, args []string) error {
	tiers := gf256.Tiers()
	sizes := sizesFlag(flags, 100, 1000, 10000, 50000)
	symbolSize := flags.Int("t", 1280, "symbol size in bytes")
	tier := flags.String("tier", tiers[0].String(), fmt.Sprint("kernels, one of ", tiers))
	span := flags.Duration("time", 500*time.Millisecond, "time spent on each figure")
	if err := flags.Parse(args); err != nil {
		return err
	}
	chosen := slices.IndexFunc(tiers, func(t gf256.Tier) bool { return t.String() == *tier })
	if chosen < 0 {
		return fmt.Errorf("this CPU has no tier %q: use one of %v", *tier, tiers)
	}
	defer gf256.Force(tiers[chosen])()

	fmt.Printf("Gbit/s of source data, median round, T = %d, %s\n%6s %9s %9s", *symbolSize, *tier, "K", "encode", "K repair")
	for _, loss := range decodeLosses {
		fmt.Printf(" %3.0f%% lost", 100*loss)
	}
	fmt.Println()
	for _, k := range *sizes {
		c, err := newChannel(k, *symbolSize)
		if err != nil {
			return err
		}
		if err := c.printSpeeds(*span); err != nil {
			return err
		}
	}
	return nil
}

// A round does some work, and returns how long the part that counts took.
type round func() (time.Duration, error)

func (c *channel) printSpeeds(span time.Duration) error {
	rounds := []round{
		func() (time.Duration, error) { return c.timeEncode(max(c.k/10, 1)) },
		func() (time.Duration, error) { return c.timeEncode(c.k) },
	}
	for _, loss := range decodeLosses {
		rounds = append(rounds, func() (time.Duration, error) { return c.timeDecode(loss) })
	}
	line := fmt.Sprintf("%6d", c.k)
	for _, r := range rounds {
		took, err := median(r, span)
		if err != nil {
			return err
		}
		line += fmt.Sprintf(" %9.1f", 8*float64(len(c.block))/float64(took.Nanoseconds()))
	}
	fmt.Println(line)
	return nil
}

// timeEncode times the solve and some repair symbols.
func (c *channel) timeEncode(repairs int) (time.Duration, error) {
	start := time.Now()
	if err := c.enc.Reset(c.block); err != nil {
		return 0, err
	}
	for i := range repairs {
		c.symbols = c.enc.AppendSymbol(c.symbols[:0], uint32(c.k+i))
	}
	return time.Since(start), nil
}

// timeDecode times a new pattern of loss, from adding the first symbol to the whole block.
func (c *channel) timeDecode(loss float64) (time.Duration, error) {
	c.loseSources(loss)
	c.send()
	start := time.Now()
	if _, err := c.receive(); err != nil {
		return 0, err
	}
	took := time.Since(start)
	return took, c.verify()
}

func median(r round, span time.Duration) (time.Duration, error) {
	var times []time.Duration
	for start := time.Now(); time.Since(start) < span || len(times) < minRounds; {
		took, err := r()
		if err != nil {
			return 0, err
		}
		times = append(times, took)
	}
	slices.Sort(times)
	return times[len(times)/2], nil
}
