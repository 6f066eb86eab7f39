package main

import (
	"errors"
	"flag"
	"fmt"
)

// overheadSymbolSize is small since only the ids decide whether a block decodes.
const overheadSymbolSize = 4

func runOverhead(flags *flag.FlagSet, args []string) error {
	sizes := sizesFlag(flags, 10, 101, 1002)
	trials := flags.Int("trials", 10000, "blocks decoded for each K")
	loss := flags.Float64("loss", 0, "lose this share of the source symbols, in place of picking ids at random")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if *trials < 1 {
		return errors.New("-trials must be 1 or more")
	}
	fmt.Printf("Failures in %d trials, by symbols received\n", *trials)
	fmt.Printf("%6s %9s %9s %9s %14s %10s\n", "K", "K", "K+1", "K+2", "mean overhead", "most extra")
	for _, k := range *sizes {
		c, err := newChannel(k, overheadSymbolSize)
		if err != nil {
			return err
		}
		if err := c.printOverhead(*trials, *loss); err != nil {
			return err
		}
	}
	return nil
}

func (c *channel) printOverhead(trials int, loss float64) error {
	var failures [spareSymbols]int // by symbols beyond K
	total, most := 0, 0
	for range trials {
		if loss > 0 {
			c.loseSources(loss)
		} else {
			c.pickAtRandom()
		}
		c.send()
		extra, err := c.receive()
		if err == nil {
			err = c.verify()
		}
		if err != nil {
			return err
		}
		for i := range extra {
			failures[i]++
		}
		total, most = total+extra, max(most, extra)
	}
	mean := 100 * float64(total) / float64(trials) / float64(c.k)
	fmt.Printf("%6d %9d %9d %9d %13.6f%% %10d\n", c.k, failures[0], failures[1], failures[2], mean, most)
	return nil
}
